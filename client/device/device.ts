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
import type { RadioOptions } from './radio/assembly.ts';
import { assembleStation } from './radio/assembly.ts';
import { Groups } from './radio/group/groups.ts';
import { type AgreementOptions, connect } from './radio/key-agreement/key-agreement.ts';
import { Location } from './radio/key-agreement/location.ts';
import { Gossip } from './radio/revocation/gossip.ts';
import { Broadcasts } from './radio/signed/broadcasts.ts';
import type { Station } from './radio/station.ts';
import type { BulletinStatus } from './uplink/bulletins/bulletins.ts';
import { type Admission, Uplink, type UplinkOptions } from './uplink/uplink.ts';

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
  readonly options: DeviceOptions;
}

/** Opens or enrols the side that faces the RTA, and builds the radio side on it. */
export async function startDevice<Made extends Device>(
  kind: Kind,
  options: DeviceOptions,
  admission: Admission | undefined,
  make: (parts: DeviceParts) => Promise<Made>,
): Promise<Made> {
  const events: Emitter<DeviceEvents> = new Emitter((name, cause) => warnOfListener(events, name, cause));
  const emit: Parameters<typeof Uplink.open>[2] = (name, event) =>
    events.emit(name, event as DeviceEvents[typeof name]);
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
    uplink = await (admission
      ? Uplink.enrol(kind, { ...options, ...admission }, emit)
      : Uplink.open(kind, options, emit));
    uplink.registration.isFollowed = options.position === 'registered';
    // The enrolment stands without it, and the next sync asks again.
    if (admission && uplink.registration.isFollowed) await uplink.refreshRegistration().catch(() => undefined);
    registered();
    station = assembleStation(uplink, events, radioOptions);
    const device = await make({ uplink, station, options });
    station.radio.listen();
    return device;
  } catch (error) {
    // The transport was handed over with the options, so a failed start must not leave its socket open.
    await (station ? station.radio.close() : options.transport?.close());
    await uplink?.close();
    throw error;
  }
}

/** What vehicles and RSUs have in common. */
export abstract class Device {
  readonly id: DeviceId;
  /** The identity of the RTA that this device trusts, in hex. */
  readonly authority: string;
  protected readonly uplink: Uplink;
  protected readonly station: Station;
  protected readonly groups: Groups;
  readonly #broadcasts: Broadcasts;

  protected constructor({ uplink, station, options }: DeviceParts) {
    this.id = uplink.id;
    this.authority = bytesToHex(uplink.authority);
    this.uplink = uplink;
    this.station = station;
    this.groups = new Groups(station);
    this.#broadcasts = new Broadcasts(station, new Gossip(station, options), options);
    if (station.pseudonyms) {
      const { events } = station.radio;
      const isExpected = (): boolean => this.groups.size > 0 || events.has('session') || events.has('message');
      station.responder.isCallable = () => options.answersCalls ?? isExpected();
    }
    uplink.onKeyChange.push(() => {
      this.groups.leaveAll();
      station.sessions.reset();
    });
    this.on('self-revoked', () => uplink.renewer?.hurry());
    if (uplink.renewer && uplink.kind === 'vehicle')
      uplink.renewer.isBusy = () => station.sessions.size + this.groups.size > 0;
  }

  /** Whether this device's own key is revoked, retired or replaced, as far as it knows. */
  get isRevoked(): boolean {
    return this.station.peers.selfRevoked;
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
    const { sessions, responder, calls } = this.station;
    const counts = { sessions: sessions.size, pools: sessions.pools, challenges: responder.size, calls: calls.size };
    return { ...counts, groups: this.groups.size };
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

  /** Fetches what is new from the RTA, and has the anchor renew the key if that is due. A failure there is a `warning`. */
  async sync(): Promise<void> {
    const { uplink } = this;
    await uplink.sync().catch(async (error: unknown) => {
      if (uplink.revoked) await uplink.renewer?.check();
      throw error;
    });
    await uplink.renewer?.check();
  }

  /** Syncs from the RTA's new address. Only if that is verified does the device store the address and use it from then on. */
  moveTo(url: string): Promise<void> {
    return this.uplink.moveTo(url);
  }

  /**
   * Fetches and stores the registered position, and warns with `position-mismatch` if this device's own is more than
   * 100 m from it. If the RTA cannot be asked, it compares with the stored one and then throws.
   */
  async checkPosition(): Promise<void> {
    try {
      await this.uplink.refreshRegistration();
    } finally {
      const here = this.station.location.here();
      this.uplink.registration.compare(here && toPosition(here));
    }
  }

  /** Stays up to date in the background until `close`: an RSU by the live feed, a vehicle by polling. */
  follow(): void {
    this.uplink.follow();
  }

  /**
   * Takes a new key under the same ID, which ends every session and group. An anchor signs for it. A device with a keystore of its own passes
   * the one with the new key, and keeps both until this resolves. After any failure the same call can be made again.
   */
  replaceKey(keystore?: Keystore): Promise<void> {
    return this.uplink.replaceKey(keystore);
  }

  /** Stores the software key under a new passphrase or, given undefined, under none. */
  setPassphrase(passphrase: string | undefined): Promise<void> {
    return this.uplink.setPassphrase(passphrase);
  }

  /** Authenticates the device at `address` and agrees a key pool with it. The RTA is not needed. */
  async connect(address: Address, options: AgreementOptions = {}): Promise<Session> {
    return connect(this.station, address, { ...options, peer: options.peer && parseId(options.peer) });
  }

  /** Signs up to 1,324 bytes, or 1,183 under a pseudonym, and sends them once, unencrypted, to everyone in range. */
  broadcast(payload: Payload): Promise<void> {
    return this.#broadcasts.send(payload);
  }

  /** Starts a group that this device leads. Vehicles join it by its name. */
  createGroup(name: string, options: GroupOptions = {}): Group {
    return this.groups.create(name, options);
  }

  /** Ends every session, closes the transport, finishes writing and releases the storage. */
  async close(): Promise<void> {
    try {
      await this.station.radio.close();
      await this.stored();
    } finally {
      await this.uplink.close();
    }
  }

  /** Resolves when what the radio side keeps has been written. */
  protected abstract stored(): Promise<void>;
}
