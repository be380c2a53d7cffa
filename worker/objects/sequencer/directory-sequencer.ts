import { equalBytes } from '@noble/curves/utils.js';
import type { RepairStep } from '../../../protocol/api/recovery.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { HEARTBEAT, MAX_PARCEL_PAGES } from '../../../protocol/core/limits.ts';
import { encodeDelta } from '../../../protocol/directory/delta.ts';
import { decodeHead, type Head, hasCurrentSigner } from '../../../protocol/directory/head.ts';
import { encodeProof } from '../../../protocol/directory/proof.ts';
import { type BulletinPage, LISTS, markOf } from '../../../protocol/revocation/bulletin.ts';
import {
  DRAIN_INTERVAL,
  DRAIN_STEPS,
  MAX_PUSH_ENTRIES,
  PRUNE_INTERVAL,
  PUSHED_PAGES,
  READ_PATIENCE,
} from '../../limits.ts';
import { coalesced, limitConcurrency, outcomeOf, withTimeout } from '../../platform/calls.ts';
import type { Query, Reading } from '../../platform/contracts/replica.ts';
import type { Audience, Condition, ReplicaPosition, ReplicaUpdate } from '../../platform/contracts/sequencer.ts';
import type { Rta } from '../../platform/deployment.ts';
import type { Env } from '../../platform/env.ts';
import { log } from '../../platform/log.ts';
import { replicaNames, replicaOf } from '../../platform/stubs.ts';
import { guarded } from '../../registry/database.ts';
import { pruneRegistry } from '../../registry/retention.ts';
import { demandFounded } from '../../registry/setup.ts';
import { relay } from '../clients/relay.ts';
import { DirectoryStore } from '../directory/directory-store.ts';
import { OnlineKeyTracker } from '../directory/online-key.ts';
import { answer, deltaFrom } from '../directory/reading.ts';
import { drainStep, isCurrent } from './drain.ts';
import { Fanout, type Position, type Push } from './fanout.ts';
import { Leases } from './leases.ts';
import { Rebuild } from './rebuild.ts';
import { reconcileStep } from './reconcile.ts';
import { ReplicatedSettings } from './replicated-settings.ts';

/**
 * The one signer of a directory. It reads the change log from D1 in order, keeps the Merkle tree, and signs heads and
 * bulletin pages. It pushes what it signs to the hubs, and the read replicas fetch it.
 *
 * A writer appends a change to the log and then calls `drain`. If the writer dies in between, `alarm` drains instead. A
 * hub calls `subscribe` before it accepts a socket, and a replica calls `follow` whenever its lease has ended. When the
 * log and the signed history disagree the sequencer halts, until `reconcile` or `rebuild` has been repeated to its end.
 *
 * Every call can throw `not-configured`. Those that read (`head`, `read`, `follow`, `proof`, `subscribe`, `audience`)
 * work while D1 is down, and throw `sequencer-halted` or `unavailable` only if there is no head of the present online
 * key to show. `onlineKey` is the calling Worker's: see {@link OnlineKeyTracker}.
 */
export class DirectorySequencer {
  readonly #ctx: DurableObjectState;
  readonly #env: Env;
  readonly #store: DirectoryStore;
  readonly #rta: OnlineKeyTracker;
  readonly #fanout: Fanout;
  readonly #settings: ReplicatedSettings;
  readonly #leases = new Leases(async () => {
    const names = replicaNames(this.#store.kind, (await this.#rta.open()).hubs);
    return (await relay(names, 1, (name, rest) => replicaOf(this.#env, name).recall(rest))).length === names.length;
  });
  /** Drains and repairs await D1, and must not interleave. */
  readonly #exclusively = limitConcurrency(1);
  readonly #drain = coalesced(() => this.#exclusively(() => this.#drainLog()));
  #lastDrain = 0;
  #rebuild: Rebuild | undefined;

  constructor(ctx: DurableObjectState, env: Env) {
    this.#ctx = ctx;
    this.#env = env;
    this.#store = new DirectoryStore(ctx.storage, ctx.id.name);
    this.#rta = new OnlineKeyTracker(env);
    this.#settings = new ReplicatedSettings(this.#store, this.#leases);
    this.#fanout = new Fanout(ctx.storage.sql, env, {
      head: () => this.#store.published,
      pushFrom: (from) => this.#pushFrom(from),
      wakeWithin: (delay) => this.#wakeWithin(delay),
    });
  }

  /**
   * Signs all that the log held when this was called, or as much as one invocation may, and gives the version reached.
   * Throws `sequencer-halted` if the log or the online key cannot be trusted.
   */
  async drain(onlineKey?: string): Promise<number> {
    await this.#rta.open(onlineKey);
    return this.#drainForReaders();
  }

  /** Drains, which also signs a heartbeat when one is due, and retries failed pushes. It sets the next alarm first. */
  async alarm(): Promise<void> {
    await this.#ctx.storage.setAlarm(Date.now() + DRAIN_INTERVAL);
    this.#settings.recheckPassSecret();
    // Side by side, because a push that is retried needs nothing of D1 and must not wait for it.
    await Promise.all([this.#fanout.push(), outcomeOf(() => this.drain())]);
    // The cron trigger prunes too, but a local RTA has none.
    if (this.#store.kind === 'rsu' && Date.now() - this.#store.pruned >= PRUNE_INTERVAL) {
      this.#store.pruned = Date.now();
      this.#ctx.waitUntil(pruneRegistry(this.#env));
    }
  }

  /**
   * One step of rebuilding this sequencer from a log in D1 that must lead through `head`. An eviction between two steps
   * only starts it again. Throws `log-behind`, `sequencer-halted`, or `invalid-request` for a head that does not fit.
   */
  async rebuild(head: Uint8Array, actor: string): Promise<RepairStep> {
    const rta = await this.#rta.open();
    const earlier = this.#rebuild;
    const resumes = earlier && equalBytes(earlier.given.bytes, head);
    const rebuild = resumes ? earlier : new Rebuild(this.#store, decodeHead(head), rta.authority);
    this.#rebuild = undefined;
    const replaying = rebuild.begun;
    const version = await (replaying ? this.#drainForReaders() : this.#exclusively(() => rebuild.step(rta, actor)));
    const done = replaying && this.#store.published !== undefined;
    if (!done) this.#rebuild = rebuild;
    return { done, version };
  }

  /**
   * One step of putting the signed changes back into a D1 that has lost them. The last step signs the removals that were
   * written in the meantime. Throws `sequencer-halted` if a restore or a rebuild is what is needed.
   */
  async reconcile(actor: string): Promise<RepairStep> {
    const step = await this.#exclusively(() => guarded(() => reconcileStep(this.#env.DB, this.#store, actor)));
    return step.done ? { done: true, version: await this.#drainForReaders() } : step;
  }

  /** The newest version, and whether signing has stopped. */
  async condition(onlineKey?: string): Promise<Condition> {
    const { signer } = await this.#rta.open(onlineKey);
    if (!isCurrent(this.#store, signer.certificate)) this.#lastDrain = 0;
    await this.#refresh();
    const { published: head, halted } = this.#store;
    return { version: head?.version ?? 0, time: head?.time ?? null, halted, keyEpoch: head?.keyEpoch };
  }

  /** The newest head. */
  head(): Promise<Uint8Array> {
    return this.#read((head) => head.bytes);
  }

  /** Answers a query when no replica can. Also throws what {@link answer} does. */
  read(onlineKey: string | undefined, query: Query): Promise<Reading> {
    return this.#read((head, { signer }) => answer(this.#store, signer, head, query), onlineKey);
  }

  /** Brings a replica a step further, and gives it a lease once it has everything. */
  follow(onlineKey: string | undefined, held: ReplicaPosition): Promise<ReplicaUpdate> {
    return this.#read(async (newest, { signer }) => {
      const store = this.#store;
      const { incarnation, parameters, passSecret } = store;
      const { version, serial } = held.edition === incarnation ? held : { version: 0, serial: 0 };
      const pages = store.pages.after(serial, MAX_PARCEL_PAGES);
      const { head, bytes } = await deltaFrom(store, signer, Math.min(version, newest.version), newest);
      // The store is read again, because a drain may have changed it during the await.
      const isUpToDate =
        head === store.head &&
        pages.length < MAX_PARCEL_PAGES &&
        `${parameters} ${passSecret}` === `${store.parameters} ${store.passSecret}`;
      const lease = isUpToDate ? this.#leases.grant() : null;
      return { edition: incarnation, delta: bytes, pages, parameters, passSecret, lease };
    }, onlineKey);
  }

  /** The key proof of one slot at the newest head. */
  proof(slot: number): Promise<Uint8Array> {
    return this.#read((head) => encodeProof(this.#store, head, slot));
  }

  /** Gives the newest head, and pushes everything after it to this hub. */
  subscribe(hub: string): Promise<Uint8Array> {
    return this.#read((head) => {
      this.#fanout.subscribe(hub, head);
      return head.bytes;
    });
  }

  /** The subscribed hubs, and the slots that hold a key. */
  audience(): Promise<Audience> {
    return this.#read(() => ({ hubs: this.#fanout.hubs(), live: this.#store.liveSlots() }));
  }

  /** Drains, and then waits until no replica can answer from before that, so that the caller can read what it wrote. */
  #drainForReaders(): Promise<number> {
    return this.#drain().finally(() => this.#leases.recalled);
  }

  async #drainLog(): Promise<number> {
    const store = this.#store;
    this.#lastDrain = Date.now();
    await this.#wakeWithin(DRAIN_INTERVAL);
    const rta = await this.#rta.open();
    await demandFounded(rta);
    try {
      await (store.kind === 'rsu' ? this.#settings.syncParameters(rta) : this.#settings.syncPassSecret(rta));
      // It stops at the version that the log had at first. Later changes have callers of their own, so a busy log
      // cannot keep this drain's callers waiting.
      for (let step = 1, target: number | undefined; ; step++) {
        const logged = await drainStep(rta, store, this.#leases);
        target ??= logged;
        if (store.halted) store.halted = null;
        const { version } = store.head as Head;
        // Again, because the directory's first vehicle is what starts the secret.
        if (version > 0) await this.#settings.syncPassSecret(rta);
        if (version >= Math.min(target, logged)) return version;
        if (step === DRAIN_STEPS) {
          await this.#wakeWithin(0);
          return version;
        }
      }
    } catch (error) {
      if (error instanceof SakmpError && error.code === 'sequencer-halted' && store.halted !== error.message) {
        store.halted = error.message;
        log('error', 'sequencer-halted', { kind: store.kind, cause: error.message });
      }
      throw error;
    } finally {
      this.#ctx.waitUntil(this.#fanout.push());
    }
  }

  async #wakeWithin(delay: number): Promise<void> {
    const [alarm, now] = [await this.#ctx.storage.getAlarm(), Date.now()];
    const lost = alarm === null || alarm < now - DRAIN_INTERVAL;
    if (lost || alarm > now + delay) await this.#ctx.storage.setAlarm(now + delay);
  }

  /** Drains if that is overdue, as after a restart. Trouble with D1 does not stop reads: their head just grows old. */
  async #refresh(): Promise<void> {
    if (this.#store.head && Date.now() - this.#lastDrain <= DRAIN_INTERVAL) return;
    await outcomeOf(() => (this.#store.head ? withTimeout(READ_PATIENCE, 'D1', this.#drain()) : this.#drain()));
  }

  /** Runs `read` on the newest head. The stored tree matches that head only until `read` first awaits something. */
  async #read<T>(read: (head: Head, rta: Rta) => T | Promise<T>, onlineKey?: string): Promise<T> {
    const store = this.#store;
    const rta = await this.#rta.open(onlineKey);
    const { head, kind } = store;
    const { certificate } = rta.signer;
    if (!head || !hasCurrentSigner(head, certificate) || (kind === 'rsu' && !store.parameters)) await this.#drain();
    // The alarm keeps a head younger than this, so a read asks D1 only when the alarm has failed.
    else if (Date.now() - head.time > HEARTBEAT + DRAIN_INTERVAL || !isCurrent(store, certificate))
      await this.#refresh();
    const { published, halted } = store;
    if (published) return read(published, rta);
    if (halted) throw new SakmpError('sequencer-halted', halted);
    throw new SakmpError('unavailable', `The ${kind} directory is being rebuilt. Try again.`);
  }

  async #pushFrom(from: Position): Promise<Push> {
    const store = this.#store;
    const { signer } = await this.#rta.open();
    const head = store.head as Head;
    const isNews = (page: BulletinPage): boolean =>
      page.to > markOf(from.version) || page.time > from.time || page.keyEpoch > from.keyEpoch;
    const pages = LISTS.flatMap((list) => store.pages.pageSet.pages(list).slice(0, PUSHED_PAGES).filter(isNews)).map(
      ({ bytes }) => bytes,
    );
    // Hubs need every change to the RSUs, however many, to know whose socket to close.
    if (head.kind === 'rsu') return { ...(await deltaFrom(store, signer, from.version, head)), pages };
    const changes = store.changesAfter(from.version, MAX_PUSH_ENTRIES);
    return { head, bytes: encodeDelta(head, from.version + changes.length === head.version ? changes : []), pages };
  }
}
