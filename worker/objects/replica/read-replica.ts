import { equalBytes } from '@noble/curves/utils.js';
import { EMPTY } from '../../../protocol/core/bytes.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { decodeDelta } from '../../../protocol/directory/delta.ts';
import type { DirectoryState, Head } from '../../../protocol/directory/head.ts';
import { COPY_STEPS } from '../../limits.ts';
import { ask, coalesced, outcomeOf } from '../../platform/calls.ts';
import type { Query, Reading } from '../../platform/contracts/sequencer.ts';
import type { Env } from '../../platform/env.ts';
import { sequencerOf } from '../../platform/stubs.ts';
import { Store } from '../directory/directory-store.ts';
import { Draft } from '../directory/draft.ts';
import { Adopting } from '../directory/online-key.ts';
import { answer } from '../directory/reading.ts';

/** A whole directory in an object of its own, which answers devices so that the sequencer need not. */
export class Copy {
  readonly #ctx: DurableObjectState;
  readonly #env: Env;
  readonly #store: Store;
  readonly #rta: Adopting;
  /** Gives whether this copy was level with the sequencer at some time after it was called. */
  readonly #step = coalesced(() => this.#follow());
  #secret: string | undefined;
  #leasedUntil = 0;
  #recalls = 0;
  #isCatchingUp = false;

  constructor(ctx: DurableObjectState, env: Env, kind: Kind) {
    this.#ctx = ctx;
    this.#env = env;
    this.#store = new Store(ctx.storage, kind);
    this.#rta = new Adopting(env);
  }

  /** The answer at the sequencer's newest head, or null while this copy is too far behind to wait for. */
  async read(secret: string | undefined, query: Query): Promise<Reading | null> {
    const { signer } = await this.#rta.open(secret);
    const held = this.#store.head;
    const isOvertaken = !held || Math.max(query.delta ?? 0, query.news ?? 0) > held.version;
    if (isOvertaken || Date.now() >= this.#leasedUntil || held.keyEpoch < signer.certificate.keyEpoch) {
      this.#secret = secret;
      if (this.#isCatchingUp || !(await this.#step())) {
        this.#ctx.waitUntil(outcomeOf(() => this.#catchUp()));
        return null;
      }
    }
    const { head } = this.#store;
    return head ? answer(this.#store, signer, head, query) : null;
  }

  /** Ends the lease, and any that is on its way. */
  recall(): void {
    this.#leasedUntil = 0;
    this.#recalls++;
  }

  async #catchUp(): Promise<void> {
    if (this.#isCatchingUp) return;
    this.#isCatchingUp = true;
    try {
      for (let step = 0; step < COPY_STEPS && !(await this.#step()); step++);
    } finally {
      this.#isCatchingUp = false;
    }
  }

  async #follow(): Promise<boolean> {
    const store = this.#store;
    const [asked, recalls] = [Date.now(), this.#recalls];
    const held = { edition: store.edition, version: store.head?.version ?? 0, serial: store.pages.serial };
    const update = await ask(() => sequencerOf(this.#env, store.kind).follow(this.#secret, held));
    this.#leasedUntil = 0;
    if (update.edition !== held.edition) store.clear(update.edition);
    const { head, changes } = decodeDelta(update.delta);
    const draft = new Draft(store, head.authority);
    const isSound = attempt(() => {
      for (const change of changes) draft.apply(change);
      return sameContents(draft.state, head);
    });
    if (!isSound) {
      // One of the two has been set back.
      store.clear('');
      return false;
    }
    if (update.pages.length > 0 || !equalBytes(head.bytes, store.head?.bytes ?? EMPTY))
      store.commit(draft, head, update.pages);
    if (update.parameters && `${update.parameters}` !== `${store.parameters}`) store.parameters = update.parameters;
    if (update.passSecret && update.passSecret !== store.passSecret) store.passSecret = update.passSecret;
    // From when it asked, so that it ends here before it does for the sequencer.
    if (recalls === this.#recalls) this.#leasedUntil = asked + (update.lease ?? 0);
    return update.lease !== null;
  }
}

function sameContents(state: DirectoryState, head: Head): boolean {
  return state.version === head.version && equalBytes(state.chain, head.chain) && equalBytes(state.root, head.root);
}
