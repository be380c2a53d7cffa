import { bytesToHex } from '@noble/hashes/utils.js';
import { SakmpError } from '../../protocol/core/errors.ts';
import { type DeviceId, type Kind, parseId } from '../../protocol/core/ids.ts';
import { type Position, toPosition } from '../../protocol/core/place.ts';
import type { Payload } from '../../protocol/frames/payload.ts';
import { Emitter } from './platform/emitter.ts';
import type { Keystore } from './platform/keystore.ts';
import type { DeviceEvents } from './radio/api/events.ts';
import { warnOfListener } from './radio/api/events.ts';
import type { Group, GroupOptions } from './radio/api/group.ts';
import type { Session } from './radio/api/session.ts';
import type { Address } from './radio/api/transport.ts';
import type { AgreementOptions } from './radio/key-agreement/key-agreement.ts';
import { Location } from './radio/key-agreement/location.ts';
import { Gossip } from './radio/revocation/gossip.ts';
import { type RadioOptions, Station } from './radio/station.ts';
import type { Standing } from './standing.ts';
import type { BulletinStatus } from './uplink/bulletins/bulletins.ts';
import type { Emit } from './uplink/events.ts';
import type { Admission, UplinkOptions } from './uplink/options.ts';
import { Uplink } from './uplink/uplink.ts';

/** What opens a device that is enrolled. */
export interface DeviceOptions extends UplinkOptions, Omit<RadioOptions, 'position'> {
  /**
   * A fixed position, a function that gives the current fix, or `'registered'` for the one that the RTA has, which the
   * storage keeps and syncs bring up to date. A device with no fix cannot check its peers' range.
   */
  readonly position?: RadioOptions['position'] | 'registered';
}

/** What enrols a device. */
export type EnrolOptions = DeviceOptions & Admission;

/** A directory as a device holds it. */
export interface DirectoryStatus {
  readonly keyEpoch: number;
  readonly version: number;
  /** IDs given out, revoked ones included. */
  readonly size: number;
  /** When the RTA last vouched that this version was the newest. */
  readonly time: number;
  /** The signed head, for an audit. */
  readonly head: Uint8Array;
}

/** What a device holds for its peers at this moment. All of it is bounded, and all is 0 when it is idle. */
export interface Load {
  readonly sessions: number;
  readonly pools: number;
  /** Exchanges that it has answered and still remembers. */
  readonly challenges: number;
  /** Frames for which it awaits an answer, outside sessions. */
  readonly calls: number;
  readonly groups: number;
}

/** What a device is made of. */
export interface DeviceParts {
  readonly uplink: Uplink;
  readonly station: Station;
}

/** Opens or enrols the side that faces the RTA, and builds the radio side on it. */
export async function startDevice<Made extends Device>(
  kind: Kind,
  options: DeviceOptions,
  admission: Admission | undefined,
  make: (parts: DeviceParts) => Promise<Made>,
): Promise<Made> {
  const events: Emitter<DeviceEvents> = new Emitter((name, cause) => warnOfListener(events, name, cause));
  const emit: Emit = (name, event) => events.emit(name, event as DeviceEvents[typeof name]);
  let uplink: Uplink | undefined;
  let station: Station | undefined;
  let lastRegistered: Position | undefined;
  // A position that an operator removes stays in use, or a running RSU would stop checking its peers.
  const registered = (): Position | undefined => (lastRegistered = uplink?.registration.position ?? lastRegistered);
  const radioOptions = { ...options, position: options.position === 'registered' ? registered : options.position };
  try {
    Location.validate(radioOptions);
    Gossip.validate(options);
    if (options.pseudonyms && kind === 'rsu')
      throw new SakmpError('invalid-argument', 'Only a vehicle can use pseudonyms.');
    const needs = {
      followsPosition: options.position === 'registered',
      // An RSU's sessions outlast a scheduled renewal.
      isBusy: () => kind === 'vehicle' && !!station?.isBusy,
    };
    uplink = await (admission
      ? Uplink.enrol(kind, { ...options, ...admission }, emit, needs)
      : Uplink.open(kind, options, emit, needs));
    registered();
    station = new Station(uplink, events, radioOptions);
    const device = await make({ uplink, station });
    station.radio.listen();
    return device;
  } catch (error) {
    // The transport was handed over with the options, so a failed start must not leave its socket open.
    await (station ? station.close() : options.transport?.close());
    await uplink?.close();
    throw error;
  }
}

/**
 * What vehicles and RSUs have in common. The usual order of calls is:
 *
 * 1. `enrol` once in a device's life, and `open` at every later start;
 * 2. `on`, for the events that the application wants;
 * 3. `follow`, or `sync` now and then, to stay up to date;
 * 4. `connect`, `broadcast` and `createGroup`, in any order and with no need for the RTA;
 * 5. `close`.
 *
 * A method fails with a {@link SakmpError}, and names its own codes. Three sets of codes recur:
 *
 * - **RTA errors**: `rta-unreachable`, `bad-response`, `rate-limited`, `unavailable`, `clock-skew`, `device-revoked`,
 *   `device-unknown`, `not-configured`, `sequencer-halted`, `storage-failed` and `closed`.
 * - **Directory errors**, for signed data that is refused: `malformed`, `unsupported-version`, `too-large`, `bad-signature`,
 *   `wrong-authority`, `wrong-directory`, `unknown-signer`, `signer-retired`, `trust-rollback`, `head-rollback`, `head-fork`,
 *   `head-stale`, `head-future`, `root-mismatch`, `chain-mismatch`, `delta-gap`, `proof-expired` and `proof-mismatch`.
 * - **Exchange errors**, for a call by radio: `timeout`, `busy`, `peer-unknown`, `peer-revoked`,
 *   `peer-refused`, `bad-signature`, `clock-skew`, `out-of-range`, `no-position`, `no-common-parameters`,
 *   `directory-stale`, `head-future`, `proof-expired`, `unknown-signer`, `signer-retired`, `device-revoked`,
 *   `invalid-argument` (also when there is no transport) and `closed`.
 */
export abstract class Device {
  readonly id: DeviceId;
  /** The identity of the RTA that this device trusts, in hex. */
  readonly authority: string;
  protected readonly uplink: Uplink;
  protected readonly station: Station;

  protected constructor({ uplink, station }: DeviceParts) {
    this.id = uplink.id;
    this.authority = bytesToHex(uplink.authority);
    this.uplink = uplink;
    this.station = station;
  }

  /** Whether this device may speak, as far as it knows. The `standing` event tells of each change. */
  get standing(): Standing {
    return this.uplink.standing.review();
  }

  /** Whether its standing is `out-of-service`: its own key is revoked, suspended, retired or replaced. */
  get isRevoked(): boolean {
    return this.uplink.standing.isOutOfService;
  }

  /** The crypto provider in use: `openssl`, `node:crypto`, `noble`, or the name of your own. */
  get cryptoProvider(): string {
    return this.uplink.crypto.name ?? 'custom';
  }

  /** When the anchor next renews the key, by the schedule last heard. Undefined without an anchor. */
  get renewalDue(): number | undefined {
    return this.uplink.renewer?.due;
  }

  /** Where operators have registered this device, as it last heard. */
  get registeredPosition(): Position | undefined {
    const { position } = this.uplink.registration;
    return position && { ...position };
  }

  get sessions(): Session[] {
    return this.station.sessions.all();
  }

  get load(): Load {
    const { sessions, responder, calls, groups } = this.station;
    return {
      sessions: sessions.size,
      pools: sessions.pools,
      challenges: responder.size,
      calls: calls.size,
      groups: groups.size,
    };
  }

  /** The directory of this kind as it is held here. A vehicle holds only that of the RSUs. */
  directory(kind: Kind): DirectoryStatus | undefined {
    const held = this.uplink.mirror.head(kind);
    return (
      held && {
        keyEpoch: held.keyEpoch,
        version: held.version,
        size: held.size,
        time: held.time,
        head: held.bytes.slice(),
      }
    );
  }

  /** The RTA's certificate and parameters as this device holds them, for `verifyEvidence`. */
  get trust(): Uint8Array | undefined {
    return this.uplink.mirror.trust?.bytes.slice();
  }

  /** How fresh this device's knowledge is of the vehicles, or the RSUs, that have lost their keys. */
  bulletin(kind: Kind): BulletinStatus {
    return this.uplink.bulletins.status(kind);
  }

  /** Calls `listener` for every event of this name, and returns a function that stops that. */
  on<Name extends keyof DeviceEvents>(name: Name, listener: (event: DeviceEvents[Name]) => void): () => void {
    return this.station.radio.events.on(name, listener);
  }

  /** The next event of this name. */
  once<Name extends keyof DeviceEvents>(name: Name): Promise<DeviceEvents[Name]> {
    return this.station.radio.events.once(name);
  }

  /**
   * Fetches what is new from the RTA, and has the anchor renew the key if that is due. A failed renewal is only a `warning`.
   * @throws RTA errors and directory errors.
   */
  async sync(): Promise<void> {
    const { uplink } = this;
    await uplink.sync().catch(async (error: unknown) => {
      if (uplink.standing.isOutOfService) await uplink.renewer?.check();
      throw error;
    });
    await uplink.renewer?.check();
  }

  /**
   * Syncs from the RTA's new address. Only if that is verified does the device store the address and use it from then on.
   * @throws `invalid-argument`, RTA errors and directory errors.
   */
  moveTo(url: string): Promise<void> {
    return this.uplink.moveTo(url);
  }

  /**
   * Fetches and stores the registered position, and warns with `position-mismatch` if this device's own is more than
   * 100 m from it. If the RTA cannot be asked, it compares with the stored one and then throws.
   * @throws RTA errors.
   */
  async checkPosition(): Promise<void> {
    try {
      await this.uplink.registration.refresh(this.uplink.rta);
    } finally {
      const here = this.station.location.here();
      this.uplink.registration.compare(here && toPosition(here));
    }
  }

  /**
   * Stays up to date in the background until `close`: an RSU by the live feed, a vehicle by polling. Failures are `warning` events.
   * @throws `closed`.
   */
  follow(): void {
    this.uplink.follow();
  }

  /**
   * Takes a new key under the same ID, which ends every session and group. An anchor signs for it. A device with a keystore of its own passes
   * the one with the new key, and keeps both until this resolves. After any failure the same call can be made again.
   * @throws `invalid-argument`, `key-in-use`, `key-revoked`, `anchor-required`, RTA errors and directory errors. With an
   * anchor also `anchor-failed`, `anchor-slow`, `anchor-unknown`, `nonce-stale`, `wrong-pin`, `token-missing` and `pkcs11-missing`.
   */
  replaceKey(keystore?: Keystore): Promise<void> {
    return this.uplink.replaceKey(keystore);
  }

  /**
   * Stores the software key under a new passphrase or, given undefined, under none.
   * @throws `invalid-argument` and `storage-failed`.
   */
  setPassphrase(passphrase: string | undefined): Promise<void> {
    return this.uplink.setPassphrase(passphrase);
  }

  /**
   * Authenticates the device at `address` and agrees a key pool with it. The RTA is not needed.
   * @throws Exchange errors.
   */
  async connect(address: Address, options: AgreementOptions = {}): Promise<Session> {
    return this.station.keyAgreement.connect(address, { ...options, peer: options.peer && parseId(options.peer) });
  }

  /**
   * Signs up to 1,324 bytes, or 1,183 under a pseudonym, and sends them once, unencrypted, to everyone in range.
   * @throws `too-large`, `device-revoked`, `invalid-argument`, `closed`, or the transport's own error. A vehicle that is
   * `out-of-date` throws `no-pass`, `proof-expired`, `signer-retired` or `peer-unknown`.
   */
  broadcast(payload: Payload): Promise<void> {
    return this.station.broadcasts.send(payload);
  }

  /**
   * Starts a group that this device leads. Vehicles join it by its name.
   * @throws `invalid-argument`, `device-revoked` and `closed`.
   */
  createGroup(name: string, options: GroupOptions = {}): Group {
    return this.station.groups.create(name, options);
  }

  /** Ends every session, closes the transport, finishes writing and releases the storage. */
  async close(): Promise<void> {
    try {
      await this.station.close();
      await this.stored();
    } finally {
      await this.uplink.close();
    }
  }

  /** Resolves when what the radio side keeps has been written. */
  protected abstract stored(): Promise<void>;
}
