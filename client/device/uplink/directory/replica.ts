import { SakmpError } from '../../../../protocol/core/errors.ts';
import { deviceId, type Kind } from '../../../../protocol/core/ids.ts';
import type { CryptoProvider } from '../../../../protocol/crypto/provider.ts';
import { type Delta, demandRoot } from '../../../../protocol/directory/delta.ts';
import { type Head, isFork, verifyHead } from '../../../../protocol/directory/head.ts';
import type { Certificate } from '../../../../protocol/setup/certificate.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Emit } from '../events.ts';
import { Queue } from '../storage/queue.ts';
import { onlyDamage } from '../storage/records.ts';
import { type Storage, storageError } from '../storage/storage.ts';
import { ChangeHistory } from './history.ts';
import { paceFor } from './pace.ts';
import { RecentRenewals } from './renewals.ts';
import { abortError } from './source.ts';
import { type Continuation, continuation, onlyMisfit, rank, sameSigner } from './succession.ts';
import { type DirectoryCopy, DirectoryFiles, type Staging } from './tree/files.ts';
import { DEFERRAL } from './tree/limits.ts';

/** What the replicas of one device share. */
export interface ReplicaContext {
  readonly storage: Storage;
  readonly crypto: CryptoProvider;
  readonly clock: Clock;
  readonly emit: Emit;
  readonly closed: AbortSignal;
  certificate(): Certificate | undefined;
}

/** The warning that these stored parts are damaged. */
export function damageOf(parts: readonly string[]): SakmpError {
  const message = `Stored data is damaged (${parts.join(', ')}). Sync to restore it, and check the disk.`;
  return new SakmpError('storage-damaged', message);
}

/** One directory on a device, and the only code that changes it. Changes take turns; none waits for a network. */
export class Replica {
  readonly kind: Kind;
  readonly files: DirectoryFiles;
  readonly history = new ChangeHistory();
  readonly renewals = new RecentRenewals();
  /** What look-ups answer from. */
  copy: DirectoryCopy | undefined;
  /** The last head accepted. It outlives contents that were lost, so that damage opens no way back. */
  floor: Head | undefined;
  /** Why `copy` is not on disk, while it is not. */
  unstored: SakmpError | undefined;
  readonly #context: ReplicaContext;
  readonly #queue = new Queue();
  #cancelCheck: (() => void) | undefined;

  constructor(kind: Kind, context: ReplicaContext) {
    this.kind = kind;
    this.files = new DirectoryFiles(context.storage, kind);
    this.#context = context;
    context.closed.addEventListener('abort', () => this.#cancelCheck?.());
  }

  /** Takes up what is stored, and tells whether all of it was sound. */
  async load(): Promise<boolean> {
    const { head, tree, damaged, isDeferred } = await this.files.load(this.#context.certificate());
    this.floor = head;
    this.copy = head && tree && { head, tree };
    if (isDeferred) this.#checkFrom(0, DEFERRAL.delay);
    return this.review() && !damaged;
  }

  /**
   * Drops a stored head that proves not to be the RTA's, and tells whether it was kept. Time plays no part, so a wrong
   * clock loses nothing. One that the certificate cannot judge stays as a base for deltas, but starts no session.
   */
  review(): boolean {
    const certificate = this.#context.certificate();
    try {
      if (this.floor && certificate) verifyHead(this.floor, this.kind, { ...this.#context, certificate, now: 0 });
    } catch (error) {
      if (['head-future', 'signer-retired', 'unknown-signer'].includes((error as SakmpError).code)) return true;
      this.floor = this.copy = undefined;
      return false;
    }
    return true;
  }

  /** Runs `task` while nothing else changes the directory or its files. */
  exclusively<T>(task: () => Promise<T>): Promise<T> {
    const { closed } = this.#context;
    return this.#queue.run(() => (closed.aborted ? Promise.reject(abortError(closed)) : task()));
  }

  /** Resolves when no change is under way. */
  drained(): Promise<void> {
    return this.#queue.drained();
  }

  /** Checks a head's authority, directory, signature and date. */
  verify(head: Head): void {
    const { crypto, clock, certificate: held } = this.#context;
    const certificate = held();
    if (!certificate) throw new SakmpError('unknown-signer', 'This device holds no certificate yet. Sync first.');
    verifyHead(head, this.kind, { certificate, crypto, now: clock.now() });
  }

  /** Whether `head` is neither older than the last one accepted nor at odds with it. */
  follows(head: Head): boolean {
    return !this.floor || (!isFork(head, this.floor) && rank(head, this.floor, this.#context.certificate()) >= 0);
  }

  /**
   * Verifies a head and tells whether it may be used. `asked` is the floor when the request went out: a head below it
   * is a rollback, while one that was only overtaken on its way is passed over. Call it inside `exclusively`.
   */
  async admit(head: Head, asked: Head | undefined): Promise<boolean> {
    this.verify(head);
    const { kind, floor } = this;
    const { emit } = this.#context;
    if (floor && isFork(head, floor)) {
      await this.files.keepFork(floor, head).catch((error: unknown) => emit('warning', { error: storageError(error) }));
      emit('fork', { kind, heads: [floor, head] });
      throw new SakmpError(
        'head-fork',
        `The RTA's key signed two different ${kind} directories as version ${head.version}. ` +
          "Both heads are kept as evidence. Tell the RTA's operator: that key may be stolen.",
      );
    }
    if (asked && rank(head, asked, this.#context.certificate()) < 0) {
      const describe = ({ version, keyEpoch, time }: Head): string =>
        `version ${version} of key epoch ${keyEpoch}, ${new Date(time).toISOString()}`;
      throw new SakmpError(
        'head-rollback',
        `This head of the ${kind} directory (${describe(head)}) is older than one already accepted ` +
          `(${describe(asked)}). Its source is out of date; sync from another.`,
      );
    }
    return this.follows(head);
  }

  /** Applies a delta. Gives false if it is sound but takes a snapshot to reach: nothing is held, or another history. */
  apply(delta: Delta, asked: Head | undefined): Promise<boolean> {
    return this.exclusively(async () => {
      const { head } = delta;
      if (!(await this.admit(head, asked))) return true;
      const held = this.copy;
      if (!held) return false;
      if (!this.unstored && rank(head, held.head, this.#context.certificate()) === 0 && delta.from === head.version) {
        return true;
      }
      const planning = this.#plan(held, delta);
      const plan = await (sameSigner(head, held.head) ? planning : planning.catch(onlyMisfit)).catch(onlyDamage);
      if (plan instanceof SakmpError) await this.#lose();
      if (!plan || plan instanceof SakmpError) return false;
      await this.#adopt(plan.copy, plan, () => this.files.store(held.tree, plan.copy, plan.encoded));
      return true;
    });
  }

  /** Adopts a snapshot whose root was checked, unless it was overtaken. */
  replace(copy: DirectoryCopy, staging: Staging, asked: Head | undefined): Promise<void> {
    return this.exclusively(async () => {
      if (await this.admit(copy.head, asked))
        await this.#adopt(copy, undefined, () => this.files.replace(copy, staging));
    });
  }

  /** Checks the deferred blocks one by one, so that damage shows without waiting for a vehicle to meet it. */
  #checkFrom(index: number, delay: number): void {
    this.#cancelCheck = this.#context.clock.after(delay, () => {
      const block = this.copy?.tree.blocks[index];
      if (!block) return;
      if (block.check()) return this.#checkFrom(index + 1, DEFERRAL.pause);
      // This fails only when the device has closed, and then its next start finds the same.
      this.exclusively(async () => this.copy?.tree.blocks[index] === block && this.#lose()).catch(() => undefined);
    });
  }

  async #lose(): Promise<void> {
    this.copy = undefined;
    await this.files.forgetRoots().catch(() => undefined);
    this.#context.emit('warning', { error: damageOf([`${this.kind} directory`]) });
  }

  async #plan(held: DirectoryCopy, delta: Delta): Promise<Continuation & { copy: DirectoryCopy }> {
    const pace = paceFor(delta.head.size);
    const { changes, encoded } = await continuation(held.head, delta, pace);
    const tree = await held.tree.apply(changes, pace);
    demandRoot(delta.head, tree.size, tree.root, 'delta');
    return { copy: { tree, head: delta.head }, changes, encoded };
  }

  /** False only for a step that adds slots and no more. A slot can go from one key to another without being seen empty. */
  #mayEndAKey(step: Continuation | undefined): boolean {
    const size = this.copy?.head.size ?? 0;
    return !step || step.changes.some(({ entries }) => entries.some(({ slot }) => slot < size));
  }

  async #adopt(copy: DirectoryCopy, step: Continuation | undefined, store: () => Promise<void>): Promise<void> {
    const { kind } = this;
    const { emit } = this.#context;
    const emptied = (await this.copy?.tree.emptiedIn(copy.tree, paceFor(this.copy.tree.size))) ?? [];
    // A full disk must not keep a revoked key working, so the copy is used either way.
    this.unstored = await store().then(() => undefined, storageError);
    // Nor may a restart bring that key back. If this fails too, `unstored` has already said why.
    if (this.unstored && this.#mayEndAKey(step)) await this.files.disown(copy.head).catch(() => undefined);
    this.renewals.note(this.copy?.tree, step?.changes, this.#context.clock.now());
    this.copy = copy;
    this.floor = copy.head;
    if (!step) this.history.clear();
    else if (kind === 'rsu') this.history.add(step.encoded);
    for (const slot of emptied) emit('revoked', { id: deviceId(kind, slot) });
    emit('synced', { kind, version: copy.head.version });
    if (this.unstored) return;
    await this.files.tidy(copy).catch((error: unknown) => emit('warning', { error: storageError(error) }));
  }
}
