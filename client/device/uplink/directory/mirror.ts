import { copyBytes } from '../../../../protocol/core/bytes.ts';
import { type ErrorCode, SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, type Kind, kindOf, slotOf } from '../../../../protocol/core/ids.ts';
import type { CryptoProvider } from '../../../../protocol/crypto/provider.ts';
import { decodeDelta } from '../../../../protocol/directory/delta.ts';
import type { Head } from '../../../../protocol/directory/head.ts';
import { encodeProof } from '../../../../protocol/directory/proof.ts';
import { keyAt } from '../../../../protocol/directory/tree.ts';
import type { Trust } from '../../../../protocol/setup/trust.ts';
import type { Clock } from '../../platform/clock.ts';
import type { Emit } from '../events.ts';
import type { MaxAge } from '../limits.ts';
import type { Storage } from '../storage/storage.ts';
import { catchUp } from './catch-up.ts';
import { demandAge, demandUsable, watchExpiry } from './freshness.ts';
import { relayOf } from './relay.ts';
import { damageOf, Replica } from './replica.ts';
import { type DirectorySource, guarded, received } from './source.ts';
import type { DirectoryCopy } from './tree/files.ts';
import { TrustStore } from './trust-store.ts';

/** What a {@link Mirror} needs. The storage must be open. */
export interface MirrorOptions {
  readonly authority: Uint8Array;
  /** The directories to hold. */
  readonly kinds: readonly Kind[];
  readonly storage: Storage;
  readonly crypto: CryptoProvider;
  readonly clock: Clock;
  readonly maxAge: Pick<MaxAge, 'vehicles' | 'rsus'>;
  readonly emit: Emit;
}

function hasCode(error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof SakmpError && codes.includes(error.code);
}

/** A device's verified copy of what the RTA publishes. It has no network of its own and trusts no source. */
export class Mirror {
  /** Serves the trust document and the RSU directory as held here. It never serves the vehicle directory. */
  readonly relay: DirectorySource;
  readonly #options: MirrorOptions;
  readonly #trust: TrustStore;
  readonly #replicas = new Map<Kind, Replica>();
  readonly #timers = new Map<Kind | 'damage', () => void>();
  readonly #closing = new AbortController();

  private constructor(options: MirrorOptions) {
    this.#options = options;
    this.#trust = new TrustStore(options.authority, options.storage, options.crypto);
    const emit: Emit = (name, event) => {
      if (name === 'synced' && 'kind' in event) this.#watch(event.kind);
      options.emit(name, event);
    };
    const context = { ...options, emit, closed: this.#closing.signal, certificate: () => this.trust?.certificate };
    // The public directory comes first, so that an RSU which has lost its access still learns why.
    for (const kind of ['rsu', 'vehicle'] as const) {
      if (options.kinds.includes(kind)) this.#replicas.set(kind, new Replica(kind, context));
    }
    this.relay = relayOf(this.#trust, this.#replicas.get('rsu'));
  }

  /** Verifies what is stored. Whatever is damaged is left out, with a `warning`, and fetched by the next sync. */
  static async open(options: MirrorOptions): Promise<Mirror> {
    const mirror = new Mirror(options);
    const damaged = (await mirror.#trust.load()) ? [] : ['trust document'];
    for (const [kind, replica] of mirror.#replicas) if (!(await replica.load())) damaged.push(`${kind} directory`);
    for (const kind of mirror.#replicas.keys()) mirror.#watch(kind);
    if (damaged.length > 0) {
      // On a timer, so that the caller has had its turn to listen.
      const warn = (): void => options.emit('warning', { error: damageOf(damaged) });
      mirror.#timers.set('damage', options.clock.after(0, warn));
    }
    return mirror;
  }

  /** The RTA's certificate and parameters, once synced. */
  get trust(): Trust | undefined {
    return this.#trust.held;
  }

  /** The head that look-ups answer from. */
  head(kind: Kind): Head | undefined {
    return this.#replicas.get(kind)?.copy?.head;
  }

  /** The same head, but only if it would outlast a crash. Nothing else may be acknowledged. */
  storedHead(kind: Kind): Head | undefined {
    return this.#trust.unstored || this.#replicas.get(kind)?.unstored ? undefined : this.head(kind);
  }

  /** Throws `directory-stale` or `head-future` unless this directory is fit to start a session on. */
  demandFresh(kind: Kind): void {
    demandUsable(this.#copy(kind).head, this.trust?.certificate, this.#options.clock.now(), this.#maxAge(kind));
  }

  /** The key for a new session. Beyond {@link demandFresh}, throws `peer-unknown` or `peer-revoked`. */
  keyOf(id: DeviceId): Uint8Array {
    this.demandFresh(kindOf(id));
    const key = this.peek(id);
    if (key) return key;
    if (slotOf(id) < this.#copy(kindOf(id)).head.size) {
      throw new SakmpError('peer-revoked', `${id} is revoked or retired. It must register again with a new key.`);
    }
    throw new SakmpError('peer-unknown', `${id} is not in the directory held here. If it enrolled lately, sync.`);
  }

  /** The key held for an ID, however old the directory is. Throws `storage-damaged` if its piece fails its first check. */
  peek(id: DeviceId): Uint8Array | undefined {
    const tree = this.#replicas.get(kindOf(id))?.copy?.tree;
    const key = tree && keyAt(tree, slotOf(id));
    // A view would keep its whole block alive, and would let the caller change the directory.
    return key && copyBytes(key);
  }

  /** Whether `key` was this ID's until a scheduled renewal just now. It starts nothing new, but its sessions go on. */
  wasJustRenewed(id: DeviceId, key: Uint8Array): boolean {
    return !!this.#replicas.get(kindOf(id))?.renewals.spares(slotOf(id), key, this.#options.clock.now());
  }

  /** The key proof for an ID at the head held, which may also prove it revoked or unknown. */
  proof(id: DeviceId): Uint8Array {
    const { tree, head } = this.#copy(kindOf(id));
    return encodeProof(tree, head, slotOf(id));
  }

  /** Fetches the trust document and then each directory. Syncs from several sources may run side by side. */
  async sync(source: DirectorySource, signal?: AbortSignal): Promise<void> {
    const bounded = guarded(signal ? guarded(source, signal) : source, this.#closing.signal);
    await this.#syncTrust(bounded);
    const failures: unknown[] = [];
    for (const replica of this.#replicas.values()) {
      try {
        await catchUp(replica, bounded).catch(async (error: unknown) => {
          if (!hasCode(error, 'unknown-signer')) throw error;
          // The online key was rotated during this sync.
          await this.#syncTrust(bounded);
          await catchUp(replica, bounded);
        });
        this.#demandSettled(replica);
      } catch (error) {
        // A fault in one directory must not hold back the other's revocations. A source that is away is left alone.
        failures.push(error);
        if (hasCode(error, 'closed', 'rta-unreachable', 'rate-limited')) break;
      }
    }
    if (failures.length > 0) throw failures[0];
  }

  /** Applies a delta that arrived unasked. Gives false if it takes a sync to get there: a gap, or a new online key. */
  async push(bytes: Uint8Array): Promise<boolean> {
    const delta = decodeDelta(received(bytes));
    const replica = this.#replicas.get(delta.head.kind);
    if (!replica) throw new SakmpError('wrong-directory', `This device holds no ${delta.head.kind} directory.`);
    const applied = await replica.apply(delta, undefined).catch((error: unknown) => {
      if (hasCode(error, 'delta-gap', 'unknown-signer')) return false;
      throw error;
    });
    if (applied) this.#demandSettled(replica);
    return applied;
  }

  /** Ends syncs and timers, and waits for writes under way. It leaves the storage open. */
  async close(): Promise<void> {
    this.#closing.abort();
    for (const cancel of this.#timers.values()) cancel();
    await Promise.all([this.#trust, ...this.#replicas.values()].map((part) => part.drained()));
  }

  async #syncTrust(source: DirectorySource): Promise<void> {
    await this.#trust.offer(await source.trust(), ({ certificate }) => {
      for (const replica of this.#replicas.values()) replica.review();
      this.#options.emit('trust', { keyEpoch: certificate.keyEpoch });
    });
  }

  // These faults are raised only after the data is in use, since it may carry revocations.
  #demandSettled({ kind, unstored }: Replica): void {
    const failure = unstored ?? this.#trust.unstored;
    if (failure) throw failure;
    demandAge(this.#copy(kind).head, this.#options.clock.now(), this.#maxAge(kind), 'head-stale');
  }

  #copy(kind: Kind): DirectoryCopy {
    const copy = this.#replicas.get(kind)?.copy;
    if (!copy) throw new SakmpError('directory-stale', `This device holds no ${kind} directory. Sync the device.`);
    return copy;
  }

  #maxAge(kind: Kind): number {
    return this.#options.maxAge[`${kind}s`];
  }

  #watch(kind: Kind): void {
    const { clock, emit } = this.#options;
    const head = this.head(kind);
    this.#timers.get(kind)?.();
    if (head && !this.#closing.signal.aborted)
      this.#timers.set(kind, watchExpiry(head, this.#maxAge(kind), clock, emit));
  }
}
