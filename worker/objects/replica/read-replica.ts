import { equalBytes } from '@noble/curves/utils.js';
import { EMPTY } from '../../../protocol/core/bytes.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { decodeDelta } from '../../../protocol/directory/delta.ts';
import type { DirectoryState, Head } from '../../../protocol/directory/head.ts';
import { HUBS_AT_ONCE, REPLICA_STEPS } from '../../limits.ts';
import { ask, coalesced, outcomeOf } from '../../platform/calls.ts';
import type { Query, Reading } from '../../platform/contracts/replica.ts';
import type { Env } from '../../platform/env.ts';
import { replicaOf, sequencerOf } from '../../platform/stubs.ts';
import { relay } from '../clients/relay.ts';
import { DirectoryStore } from '../directory/directory-store.ts';
import { Draft } from '../directory/draft.ts';
import { OnlineKeyTracker } from '../directory/online-key.ts';
import { answer } from '../directory/reading.ts';

/**
 * A whole directory in an object of its own, which answers devices so that the sequencer need not.
 *
 * A `read` first catches up with the sequencer, which grants a lease. While the lease lasts, further reads are answered
 * without asking. The sequencer calls `recall` to end it whenever the directory changes: see `Leases`.
 */
export class ReadReplica {
  readonly #ctx: DurableObjectState;
  readonly #env: Env;
  readonly #store: DirectoryStore;
  readonly #rta: OnlineKeyTracker;
  /** Fetches one update. Gives whether this replica was up to date at some time after the call. */
  readonly #step = coalesced(() => this.#follow());
  #onlineKey: string | undefined;
  #leasedUntil = 0;
  #recalls = 0;
  #isCatchingUp = false;

  constructor(ctx: DurableObjectState, env: Env, kind: Kind) {
    this.#ctx = ctx;
    this.#env = env;
    this.#store = new DirectoryStore(ctx.storage, kind);
    this.#rta = new OnlineKeyTracker(env);
  }

  /**
   * The answer at the sequencer's newest head, or null while this replica is too far behind to wait for. Throws what
   * {@link answer} does, and `sequencer-halted`, `unavailable` or `not-configured` if the sequencer has no head to give.
   */
  async read(onlineKey: string | undefined, query: Query): Promise<Reading | null> {
    const { signer } = await this.#rta.open(onlineKey);
    const held = this.#store.head;
    const isOvertaken = !held || Math.max(query.delta ?? 0, query.news ?? 0) > held.version;
    if (isOvertaken || Date.now() >= this.#leasedUntil || held.keyEpoch < signer.certificate.keyEpoch) {
      this.#onlineKey = onlineKey;
      if (this.#isCatchingUp || !(await this.#step())) {
        this.#ctx.waitUntil(outcomeOf(() => this.#catchUp()));
        return null;
      }
    }
    const { head } = this.#store;
    return head ? answer(this.#store, signer, head, query) : null;
  }

  /** Ends the lease, even one that is still on its way, and tells the replicas in `rest`. Gives those that it reached. */
  recall(rest: string[]): Promise<string[]> {
    this.#leasedUntil = 0;
    this.#recalls++;
    return relay(rest, HUBS_AT_ONCE, (name, further) => replicaOf(this.#env, name).recall(further));
  }

  async #catchUp(): Promise<void> {
    if (this.#isCatchingUp) return;
    this.#isCatchingUp = true;
    try {
      for (let step = 0; step < REPLICA_STEPS && !(await this.#step()); step++);
    } finally {
      this.#isCatchingUp = false;
    }
  }

  async #follow(): Promise<boolean> {
    const store = this.#store;
    const [asked, recalls] = [Date.now(), this.#recalls];
    const held = { edition: store.incarnation, version: store.head?.version ?? 0, serial: store.pages.serial };
    const update = await ask(() => sequencerOf(this.#env, store.kind).follow(this.#onlineKey, held));
    this.#leasedUntil = 0;
    if (update.edition !== held.edition) store.clear(update.edition);
    const { head, changes } = decodeDelta(update.delta);
    const draft = new Draft(store, head.authority);
    const isSound = attempt(() => {
      for (const change of changes) draft.apply(change);
      return sameContents(draft.state, head);
    });
    if (!isSound) {
      // The changes do not lead to the head, so this replica's storage or the sequencer's was restored. Start again.
      store.clear('');
      return false;
    }
    if (update.pages.length > 0 || !equalBytes(head.bytes, store.head?.bytes ?? EMPTY))
      store.commit(draft, head, update.pages);
    if (update.parameters && `${update.parameters}` !== `${store.parameters}`) store.parameters = update.parameters;
    if (update.passSecret && update.passSecret !== store.passSecret) store.passSecret = update.passSecret;
    // The lease counts from the request, so that it runs out here before the sequencer takes it to have run out.
    if (recalls === this.#recalls) this.#leasedUntil = asked + (update.lease ?? 0);
    return update.lease !== null;
  }
}

function sameContents(state: DirectoryState, head: Head): boolean {
  return state.version === head.version && equalBytes(state.chain, head.chain) && equalBytes(state.root, head.root);
}
