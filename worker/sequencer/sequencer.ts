import { DurableObject } from 'cloudflare:workers';
import { equalBytes } from '@noble/curves/utils.js';
import type { RepairStep } from '../../protocol/api/recovery.ts';
import { encodeDelta } from '../../protocol/directory/delta.ts';
import { decodeHead, type Head, hasCurrentSigner, signHead } from '../../protocol/directory/head.ts';
import { encodePiece, pieceCount } from '../../protocol/directory/piece.ts';
import { encodeProof } from '../../protocol/directory/proof.ts';
import { keyAt } from '../../protocol/directory/tree.ts';
import { SakmpError } from '../../protocol/errors.ts';
import { MAX_DELTA_ENTRIES } from '../../protocol/limits.ts';
import { openRta } from '../deployment.ts';
import { DRAIN_INTERVAL, DRAIN_STEPS, MAX_PUSH_ENTRIES, PRUNE_INTERVAL, READ_PATIENCE } from '../limits.ts';
import { coalesced, inTurns, type Outcome, outcomeOf, within } from '../platform/calls.ts';
import type { Env } from '../platform/env.ts';
import { log } from '../platform/log.ts';
import { Rebuild } from '../recovery/rebuild.ts';
import { reconcileStep } from '../recovery/reconcile.ts';
import { guarded } from '../registry/database.ts';
import { pruneRegistry } from '../registry/retention.ts';
import type { Audience, Condition, SequencerCalls } from './contract.ts';
import { drainStep } from './drain.ts';
import { Fanout, type Push } from './fanout.ts';
import { Store } from './store.ts';

/** One directory's signer: it drains the change log in order, keeps the tree, and serves what it has signed. */
export class Sequencer extends DurableObject<Env> implements SequencerCalls {
  readonly #store = new Store(this.ctx.storage, this.ctx.id.name);
  /** Drains and repairs await D1, and must not interleave. */
  readonly #alone = inTurns(1);
  readonly #drain = coalesced(() => this.#alone(() => this.#drainLog()));
  readonly #fanout = new Fanout(this.ctx.storage.sql, this.env, {
    head: () => this.#store.published,
    pushFrom: (from) => this.#pushFrom(from),
    wakeWithin: (delay) => this.#wakeWithin(delay),
  });
  #lastDrain = 0;
  #rebuild: Rebuild | undefined;

  /** Signs all that the log held when this was called, or as much as one invocation may, and gives the version reached. */
  drain(): Promise<Outcome<number>> {
    return outcomeOf(this.#drain);
  }

  /** Catches a lost wake-up, keeps the heartbeat and retries failed pushes. It never throws, so it is never given up. */
  override async alarm(): Promise<void> {
    await this.ctx.storage.setAlarm(Date.now() + DRAIN_INTERVAL);
    // Side by side, because a push that is retried needs nothing of D1 and must not wait for it.
    await Promise.all([this.#fanout.push(), this.drain()]);
    // Here and not only in the cron trigger, which a local RTA lacks.
    if (this.#store.kind === 'rsu' && Date.now() - this.#store.pruned >= PRUNE_INTERVAL) {
      this.#store.pruned = Date.now();
      this.ctx.waitUntil(pruneRegistry(this.env));
    }
  }

  /** One step of a rebuild from D1. An eviction in between only starts it again. */
  rebuild(bytes: Uint8Array, actor: string): Promise<Outcome<RepairStep>> {
    return outcomeOf(async () => {
      const rta = await openRta(this.env);
      const earlier = this.#rebuild;
      const resumes = earlier && equalBytes(earlier.given.bytes, bytes);
      const rebuild = resumes ? earlier : new Rebuild(this.#store, decodeHead(bytes), rta.authority);
      this.#rebuild = undefined;
      const replaying = rebuild.begun;
      const version = await (replaying ? this.#drain() : this.#alone(() => rebuild.step(rta, actor)));
      const done = replaying && this.#store.published !== undefined;
      if (!done) this.#rebuild = rebuild;
      return { done, version };
    });
  }

  /** One step of putting the signed changes back into D1. The last one signs what was carried over. */
  reconcile(actor: string): Promise<Outcome<RepairStep>> {
    return outcomeOf(async () => {
      const step = await this.#alone(() => guarded(() => reconcileStep(this.env.DB, this.#store, actor)));
      return step.done ? { done: true, version: await this.#drain() } : step;
    });
  }

  /** What the signed directory holds in a slot. */
  signedKey(slot: number): Promise<Outcome<{ version: number; key: Uint8Array | null }>> {
    return this.#read(({ version }) => ({ version, key: keyAt(this.#store, slot) ?? null }));
  }

  /** The newest version and whether signing has stopped. */
  condition(): Promise<Outcome<Condition>> {
    return outcomeOf(async () => {
      await this.#refresh();
      const { published: head, halted } = this.#store;
      return { version: head?.version ?? 0, time: head?.time ?? null, halted };
    });
  }

  /** The newest head. */
  head(): Promise<Outcome<Uint8Array>> {
    return this.#read((head) => head.bytes);
  }

  /** The delta from version `from` to the furthest version that fits. */
  delta(from: number): Promise<Outcome<Uint8Array>> {
    return this.#read(async (head) => {
      if (from > head.version) {
        throw new SakmpError(
          'version-unknown',
          `The ${head.kind} directory is at version ${head.version}, so there is no delta from ${from}. Take a snapshot.`,
        );
      }
      return (await this.#deltaFrom(from, head)).bytes;
    });
  }

  /** One piece of a snapshot at the newest head. */
  piece(index: number): Promise<Outcome<Uint8Array>> {
    return this.#read((head) => {
      const count = pieceCount(head.size);
      if (index >= count) throw new SakmpError('not-found', `The last piece of this directory is ${count - 1}.`);
      return encodePiece(this.#store, head, index);
    });
  }

  /** The key proof of one slot at the newest head. */
  proof(slot: number): Promise<Outcome<Uint8Array>> {
    return this.#read((head) => encodeProof(this.#store, head, slot));
  }

  /** Gives the newest head, and pushes everything after it to this hub. */
  subscribe(hub: string): Promise<Outcome<Uint8Array>> {
    return this.#read((head) => {
      this.#fanout.subscribe(hub, head);
      return head.bytes;
    });
  }

  /** The subscribed hubs and the live slots. */
  audience(): Promise<Outcome<Audience>> {
    return this.#read(() => ({ hubs: this.#fanout.hubs(), live: this.#store.liveSlots() }));
  }

  async #drainLog(): Promise<number> {
    const store = this.#store;
    this.#lastDrain = Date.now();
    await this.#wakeWithin(DRAIN_INTERVAL);
    const rta = await openRta(this.env);
    try {
      // Changes that arrive meanwhile have callers of their own, so a busy log cannot keep these ones waiting.
      for (let step = 1, target: number | undefined; ; step++) {
        const logged = await drainStep(rta, store);
        target ??= logged;
        if (store.halted) store.halted = null;
        const { version } = store.head as Head;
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
      this.ctx.waitUntil(this.#fanout.push());
    }
  }

  async #wakeWithin(delay: number): Promise<void> {
    const [alarm, now] = [await this.ctx.storage.getAlarm(), Date.now()];
    const lost = alarm === null || alarm < now - DRAIN_INTERVAL;
    if (lost || alarm > now + delay) await this.ctx.storage.setAlarm(now + delay);
  }

  /** Drains if that is overdue, as after a restart. Trouble with D1 does not stop reads: their head just grows old. */
  async #refresh(): Promise<void> {
    if (this.#store.head && Date.now() - this.#lastDrain <= DRAIN_INTERVAL) return;
    await outcomeOf(() => (this.#store.head ? within(READ_PATIENCE, 'D1', this.#drain()) : this.#drain()));
  }

  /** Runs `read` with the tree in the state that its head signs, which holds until its first `await`. */
  #read<T>(read: (head: Head) => T | Promise<T>): Promise<Outcome<T>> {
    return outcomeOf(async () => {
      const { signer } = await openRta(this.env);
      if (this.#store.head && hasCurrentSigner(this.#store.head, signer.certificate)) await this.#refresh();
      else await this.#drain();
      const { published, halted, kind } = this.#store;
      if (published) return read(published);
      if (halted) throw new SakmpError('sequencer-halted', halted);
      throw new SakmpError('unavailable', `The ${kind} directory is being rebuilt. Try again.`);
    });
  }

  async #deltaFrom(from: number, newest: Head): Promise<Push> {
    const changes = this.#store.changesAfter(from, MAX_DELTA_ENTRIES);
    const version = from + changes.length;
    const head =
      version === newest.version
        ? newest
        : await signHead((await openRta(this.env)).signer, this.#store.stateAt(version));
    return { head, bytes: encodeDelta(head, changes) };
  }

  async #pushFrom(from: number): Promise<Push> {
    const head = this.#store.head as Head;
    // Hubs need every change to the RSUs, however many, to know whose socket to close.
    if (head.kind === 'rsu') return this.#deltaFrom(from, head);
    const changes = this.#store.changesAfter(from, MAX_PUSH_ENTRIES);
    return { head, bytes: encodeDelta(head, from + changes.length === head.version ? changes : []) };
  }
}
