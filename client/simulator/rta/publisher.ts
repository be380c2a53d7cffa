import { bytesToHex } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { DeviceId, Kind } from '../../../protocol/core/ids.ts';
import { deviceId, KINDS, kindOf, parseId, slotOf } from '../../../protocol/core/ids.ts';
import { BULLETIN_LIFETIME, DAY, HASH_BYTES, MAX_DELTA_ENTRIES } from '../../../protocol/core/limits.ts';
import type { AuthorityKey } from '../../../protocol/crypto/ecdsa.ts';
import type { Random } from '../../../protocol/crypto/provider.ts';
import type { Entry } from '../../../protocol/directory/change.ts';
import { encodeChange } from '../../../protocol/directory/change.ts';
import { encodeDelta } from '../../../protocol/directory/delta.ts';
import type { DirectoryState, Head } from '../../../protocol/directory/head.ts';
import { signHead } from '../../../protocol/directory/head.ts';
import type { Occasion } from '../../../protocol/directory/occasion.ts';
import { saltFor } from '../../../protocol/directory/occasion.ts';
import { encodePiece, pieceCount } from '../../../protocol/directory/piece.ts';
import { encodeProof } from '../../../protocol/directory/proof.ts';
import { MAX_PASSES } from '../../../protocol/pass/limits.ts';
import type { PseudonymSecret } from '../../../protocol/pass/names.ts';
import { lastPeriod, namesOf, periodOf } from '../../../protocol/pass/names.ts';
import { encodeIssue, signPass } from '../../../protocol/pass/pass.ts';
import type { BulletinPage } from '../../../protocol/revocation/bulletin.ts';
import { nextPages } from '../../../protocol/revocation/page-builder.ts';
import { PageSet } from '../../../protocol/revocation/page-set.ts';
import type { OnlineSigner } from '../../../protocol/setup/online-signer.ts';
import type { Parameters } from '../../../protocol/setup/parameters.ts';
import { signTrust } from '../../../protocol/setup/trust.ts';
import type { Clock } from '../../device/platform/clock.ts';
import { Emitter } from '../../device/platform/emitter.ts';
import type { DirectorySource } from '../../device/uplink/directory/source.ts';
import { Queue } from '../../device/uplink/storage/queue.ts';
import { newSigner } from './keys.ts';
import { Log } from './log.ts';

/** What an authority starts from. */
export interface InitialAuthority {
  readonly root: AuthorityKey;
  readonly signer: OnlineSigner;
  /** The sets in force, newest first. */
  readonly parameters: readonly Parameters[];
}

/** How long a simulated online key lasts. */
export const KEY_LIFETIME = 3650 * DAY;

/** For an emitter of the simulated RTA: a listener's fault is a bug, and fails the simulation. */
export function rethrow(_event: string, cause: unknown): never {
  throw cause;
}

/**
 * Both directories and their bulletins in memory, signed on request. It sets no timer, so it answers while virtual time
 * stands still.
 */
export class Publisher {
  readonly root: AuthorityKey;
  readonly authority: Uint8Array;
  signer: OnlineSigner;
  parameters: readonly Parameters[];
  passPeriods = MAX_PASSES;
  readonly pageSet = new PageSet();
  /** `change` comes with every new version and online key. */
  readonly events = new Emitter<{ change: undefined }>(rethrow);
  readonly clock: Clock;
  readonly random: Random;
  /** Whose each key is or was, by its hex. */
  readonly owners = new Map<string, DeviceId>();
  #pseudonymSecret: PseudonymSecret;
  readonly #logs: Record<Kind, Log>;
  /** The keys of suspended devices. */
  readonly #held = new Map<DeviceId, Uint8Array>();
  readonly #signing = new Queue();

  constructor({ root, signer, parameters }: InitialAuthority, clock: Clock, random: Random) {
    [this.root, this.signer, this.parameters, this.clock, this.random] = [root, signer, parameters, clock, random];
    this.authority = signer.certificate.authority;
    this.#pseudonymSecret = { authority: this.authority, secret: random(HASH_BYTES) };
    const log = (kind: Kind): Log => new Log(this.authority, kind, clock.now());
    this.#logs = { vehicle: log('vehicle'), rsu: log('rsu') };
  }

  /** The signed documents, as a device's directory asks for them. */
  readonly source: DirectorySource = {
    trust: () => signTrust(this.signer, this.parameters, this.clock.now()),
    delta: async (kind, from) =>
      from > this.version(kind) ? undefined : this.delta(kind, from, this.reach(kind, from, MAX_DELTA_ENTRIES)),
    piece: async (kind, index) => {
      const tree = this.#logs[kind].frozen();
      if (index >= pieceCount(tree.size)) throw new SakmpError('not-found', `There is no piece ${index}.`);
      return encodePiece(tree, await this.head(kind), index);
    },
  };

  size(kind: Kind): number {
    return this.#logs[kind].state.size;
  }

  version(kind: Kind): number {
    return this.#logs[kind].state.version;
  }

  keyOf(id: DeviceId): Uint8Array | undefined {
    return this.#logs[kindOf(id)].keyAt(slotOf(id));
  }

  /** Adds one version. */
  change(kind: Kind, entries: readonly Entry[], occasion: Occasion = 'other'): void {
    this.#logs[kind].add({ salt: saltFor(occasion, this.random), entries }, this.clock.now());
    this.events.emit('change', undefined);
  }

  setKey(id: DeviceId, key: Uint8Array | undefined, occasion?: Occasion): void {
    this.change(kindOf(id), [{ slot: slotOf(id), key }], occasion);
    this.#held.delete(id);
    if (key) this.owners.set(bytesToHex(key), id);
  }

  register(kind: Kind, key: Uint8Array): DeviceId {
    const id = deviceId(kind, this.size(kind));
    this.setKey(id, key);
    return id;
  }

  revoke(id: DeviceId): void {
    this.setKey(this.known(id), undefined);
  }

  suspend(id: DeviceId): void {
    const key = this.keyOf(this.known(id));
    this.setKey(id, undefined, 'suspension');
    if (key) this.#held.set(id, key);
  }

  resume(id: DeviceId): void {
    const key = this.#held.get(id);
    if (!key) throw new SakmpError('invalid-argument', `${id} is not suspended.`);
    this.setKey(id, key, 'resumption');
  }

  retire(id: DeviceId): void {
    this.setKey(this.known(id), undefined, 'retirement');
  }

  /** `text` as an ID that has been given out. */
  known(text: string): DeviceId {
    const id = parseId(text);
    if (slotOf(id) >= this.size(kindOf(id))) throw new SakmpError('not-found', `No device has the ID ${id}.`);
    return id;
  }

  async rotate(grace?: number): Promise<void> {
    const { keyEpoch, onlineKey } = this.signer.certificate;
    const now = this.clock.now();
    const previous = grace === undefined ? undefined : { onlineKey, until: now + grace };
    const terms = { keyEpoch: keyEpoch + 1, expires: now + KEY_LIFETIME, previous };
    this.signer = await newSigner(this.root, terms, this.random);
    if (!previous) this.#pseudonymSecret = { ...this.#pseudonymSecret, secret: this.random(HASH_BYTES) };
    this.events.emit('change', undefined);
  }

  /** The newest head, dated now; or an earlier version's, dated when it was made. */
  head(kind: Kind, version = this.version(kind)): Promise<Head> {
    const state = this.#logs[kind].states[version] as DirectoryState;
    return signHead(this.signer, version < this.version(kind) ? state : { ...state, time: this.clock.now() });
  }

  /** The furthest version after `from` that `room` entries lead to. */
  reach(kind: Kind, from: number, room: number): number {
    const { changes } = this.#logs[kind];
    let to = from;
    for (let left = room; to < changes.length; to++) {
      left -= changes[to]?.entries.length ?? 0;
      if (left < 0) break;
    }
    return to;
  }

  async delta(kind: Kind, from: number, to = this.version(kind)): Promise<Uint8Array> {
    return encodeDelta(await this.head(kind, to), this.#logs[kind].changes.slice(from, to).map(encodeChange));
  }

  async proof(id: DeviceId): Promise<Uint8Array> {
    const tree = this.#logs[kindOf(id)].frozen();
    return encodeProof(tree, await this.head(kindOf(id)), slotOf(id));
  }

  /** Passes for a vehicle's keys, one for each period from `first` on that is neither past nor too far ahead. */
  async passes(id: DeviceId, first: number, keys: readonly Uint8Array[]): Promise<Uint8Array> {
    const [slot, now, version] = [slotOf(id), this.clock.now(), this.version('vehicle')];
    const holder = { slot, generation: this.#logs.vehicle.generations.get(slot) ?? 0 };
    const last = Math.min(first + keys.length - 1, lastPeriod(now), periodOf(now) + this.passPeriods - 1);
    const names = namesOf(this.#pseudonymSecret, holder, Math.max(first, periodOf(now)), last);
    const signing = names.map((name) => signPass(this.signer, name, keys[name.period - first] as Uint8Array));
    return encodeIssue({ version, passes: await Promise.all(signing) });
  }

  /** Signs the pages that are due, and gives all that are held. */
  pages(): Promise<BulletinPage[]> {
    return this.#signing.run(async () => {
      for (const log of KINDS.map((kind) => this.#logs[kind])) {
        const state = { ...log.state, time: this.clock.now() };
        for (const page of await nextPages(
          this.signer,
          this.pageSet,
          log.removed.splice(0),
          state,
          this.#pseudonymSecret,
        ))
          this.pageSet.add(page);
      }
      this.pageSet.prune(BULLETIN_LIFETIME);
      return this.pageSet.all();
    });
  }
}
