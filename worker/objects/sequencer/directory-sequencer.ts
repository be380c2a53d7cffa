import { DurableObject } from 'cloudflare:workers';
import { equalBytes } from '@noble/curves/utils.js';
import { drizzle } from 'drizzle-orm/d1';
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
import { coalesced, inTurns, type Outcome, outcomeOf, within } from '../../platform/calls.ts';
import type { RosterOrder, RosterResults, Withdrawn } from '../../platform/contracts/roster.ts';
import type {
  Audience,
  Condition,
  Held,
  Query,
  Reading,
  SequencerCalls,
  Update,
} from '../../platform/contracts/sequencer.ts';
import type { Rta } from '../../platform/deployment.ts';
import type { Env } from '../../platform/env.ts';
import { log } from '../../platform/log.ts';
import { copyNames } from '../../platform/stubs.ts';
import { guarded } from '../../registry/database.ts';
import { epochOf, settleSecret } from '../../registry/pass-secret.ts';
import { pruneRegistry } from '../../registry/retention.ts';
import { demandFounded, encodedParameters } from '../../registry/setup.ts';
import { relay } from '../clients/relay.ts';
import { Store } from '../directory/directory-store.ts';
import { Adopting } from '../directory/online-key.ts';
import { answer, deltaFrom } from '../directory/reading.ts';
import { Keeper } from '../roster/operator-roster.ts';
import { drainStep, isCurrent } from './drain.ts';
import { Fanout, type Position, type Push } from './fanout.ts';
import { Leases } from './leases.ts';
import { Rebuild } from './rebuild.ts';
import { reconcileStep } from './reconcile.ts';

/** One directory's signer: it drains the change log in order, keeps the tree, and feeds the hubs and the copies. */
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
  readonly #rta = new Adopting(this.env);
  readonly #leases = new Leases(async () => {
    const names = copyNames(this.#store.kind, (await this.#rta.open()).hubs);
    return (await relay(this.env, names, 1, (copy, rest) => copy.recall(rest))).length === names.length;
  });
  #lastDrain = 0;
  /** Whether to look that D1, which may have been set back, has the secret of passes. */
  #isSecretDue = false;
  #rebuild: Rebuild | undefined;
  #keeper: Keeper | undefined;

  /** Signs all that the log held when this was called, or as much as one invocation may, and gives the version reached. */
  drain(secret?: string): Promise<Outcome<number>> {
    return outcomeOf(async () => {
      await this.#rta.open(secret);
      return this.#drainForReaders();
    });
  }

  /** Catches a lost wake-up, keeps the heartbeat and retries failed pushes. It never throws, so it is never given up. */
  override async alarm(): Promise<void> {
    await this.ctx.storage.setAlarm(Date.now() + DRAIN_INTERVAL);
    this.#isSecretDue = true;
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
      const rta = await this.#rta.open();
      const earlier = this.#rebuild;
      const resumes = earlier && equalBytes(earlier.given.bytes, bytes);
      const rebuild = resumes ? earlier : new Rebuild(this.#store, decodeHead(bytes), rta.authority);
      this.#rebuild = undefined;
      const replaying = rebuild.begun;
      const version = await (replaying ? this.#drainForReaders() : this.#alone(() => rebuild.step(rta, actor)));
      const done = replaying && this.#store.published !== undefined;
      if (!done) this.#rebuild = rebuild;
      return { done, version };
    });
  }

  /** One step of putting the signed changes back into D1. The last one signs what was carried over. */
  reconcile(actor: string): Promise<Outcome<RepairStep>> {
    return outcomeOf(async () => {
      const step = await this.#alone(() => guarded(() => reconcileStep(this.env.DB, this.#store, actor)));
      return step.done ? { done: true, version: await this.#drainForReaders() } : step;
    });
  }

  /** The newest version and whether signing has stopped. */
  condition(secret?: string): Promise<Outcome<Condition>> {
    return outcomeOf(async () => {
      const { signer } = await this.#rta.open(secret);
      if (!isCurrent(this.#store, signer.certificate)) this.#lastDrain = 0;
      await this.#refresh();
      const { published: head, halted } = this.#store;
      return { version: head?.version ?? 0, time: head?.time ?? null, halted, keyEpoch: head?.keyEpoch };
    });
  }

  /** The newest head. */
  head(): Promise<Outcome<Uint8Array>> {
    return this.#read((head) => head.bytes);
  }

  /** Answers a query itself, for when no copy can. */
  read(secret: string | undefined, query: Query): Promise<Outcome<Reading>> {
    return this.#read((head, { signer }) => answer(this.#store, signer, head, query), secret);
  }

  /** Brings a copy a step further, and gives it a lease once it has everything. */
  follow(secret: string | undefined, held: Held): Promise<Outcome<Update>> {
    return this.#read(async (newest, { signer }) => {
      const store = this.#store;
      const { edition, parameters, passSecret } = store;
      const { version, serial } = held.edition === edition ? held : { version: 0, serial: 0 };
      const pages = store.pages.after(serial, MAX_PARCEL_PAGES);
      const { head, bytes } = await deltaFrom(store, signer, Math.min(version, newest.version), newest);
      const isLevel =
        head === store.head &&
        pages.length < MAX_PARCEL_PAGES &&
        `${parameters} ${passSecret}` === `${store.parameters} ${store.passSecret}`;
      return { edition, delta: bytes, pages, parameters, passSecret, lease: isLevel ? this.#leases.grant() : null };
    }, secret);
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

  /** What has been taken from operators. Only the object named `roster` is asked this and the next, and it signs nothing. */
  withdrawn(hash: string): Promise<Outcome<Withdrawn>> {
    return outcomeOf(() => this.#asKeeper().withdrawn(hash));
  }

  /** Changes the operators. */
  changeRoster(order: RosterOrder): Promise<Outcome<RosterResults[keyof RosterResults]>> {
    return outcomeOf(() => this.#asKeeper().carryOut(order));
  }

  #asKeeper(): Keeper {
    this.#keeper ??= new Keeper(this.ctx.storage.sql, drizzle(this.env.DB));
    return this.#keeper;
  }

  /** A drain whose caller may go on to read, or tell others to. */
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
      await (store.kind === 'rsu' ? this.#copyParameters(rta) : this.#settleSecret(rta));
      // Changes that arrive meanwhile have callers of their own, so a busy log cannot keep these ones waiting.
      for (let step = 1, target: number | undefined; ; step++) {
        const logged = await drainStep(rta, store, this.#leases);
        target ??= logged;
        if (store.halted) store.halted = null;
        const { version } = store.head as Head;
        if (version > 0) await this.#settleSecret(rta);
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

  /** Keeps the parameters beside the RSU directory, so that the trust document needs no D1. */
  async #copyParameters({ db }: Rta): Promise<void> {
    const sets = await encodedParameters(db);
    if (sets.length === 0 || `${sets}` === `${this.#store.parameters}`) return;
    this.#leases.recallAfter(() => {
      this.#store.parameters = sets;
    });
  }

  /** An empty directory starts no secret, since a backup may be about to bring one. */
  async #settleSecret({ db, signer: { certificate } }: Rta): Promise<void> {
    const store = this.#store;
    if (store.kind === 'rsu' || (epochOf(store.passSecret) >= certificate.keyEpoch && !this.#isSecretDue)) return;
    this.#isSecretDue = false;
    const record = await settleSecret(db, store.passSecret, certificate, store.size > 0);
    if (!record || record === store.passSecret) return;
    this.#leases.recallAfter(() => {
      store.passSecret = record;
    });
  }

  /** Drains if that is overdue, as after a restart. Trouble with D1 does not stop reads: their head just grows old. */
  async #refresh(): Promise<void> {
    if (this.#store.head && Date.now() - this.#lastDrain <= DRAIN_INTERVAL) return;
    await outcomeOf(() => (this.#store.head ? within(READ_PATIENCE, 'D1', this.#drain()) : this.#drain()));
  }

  /** Runs `read` with the tree in the state that its head signs, which holds until its first `await`. */
  #read<T>(read: (head: Head, rta: Rta) => T | Promise<T>, secret?: string): Promise<Outcome<T>> {
    return outcomeOf(async () => {
      const store = this.#store;
      const rta = await this.#rta.open(secret);
      const { head, kind } = store;
      const { certificate } = rta.signer;
      if (!head || !hasCurrentSigner(head, certificate) || (kind === 'rsu' && !store.parameters)) await this.#drain();
      // The alarm keeps a head younger than this, so a read asks D1 only when that has failed.
      else if (Date.now() - head.time > HEARTBEAT + DRAIN_INTERVAL || !isCurrent(store, certificate))
        await this.#refresh();
      const { published, halted } = store;
      if (published) return read(published, rta);
      if (halted) throw new SakmpError('sequencer-halted', halted);
      throw new SakmpError('unavailable', `The ${kind} directory is being rebuilt. Try again.`);
    });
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
