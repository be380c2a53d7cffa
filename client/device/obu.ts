import { SakmpError } from '../../protocol/core/errors.ts';
import { type DeviceId, kindOf, parseId } from '../../protocol/core/ids.ts';
import type { Pseudonym } from '../../protocol/pass/names.ts';
import { Device, type DeviceOptions, type DeviceParts, type EnrolOptions, startDevice } from './device.ts';
import { codeOf } from './radio/air/radio.ts';
import type { Group, GroupOptions } from './radio/api/group.ts';
import type { Session } from './radio/api/session.ts';
import type { Address } from './radio/api/transport.ts';
import { type AttachOptions, VehicleHandovers } from './radio/handover/vehicle-side.ts';
import type { AgreementOptions } from './radio/key-agreement/key-agreement.ts';
import { requestKey } from './radio/key-request/key-request.ts';
import { EXCHANGE_ROUND } from './radio/limits.ts';

/** Whom a vehicle calls, and how. */
export interface ConnectOptions extends AgreementOptions {
  /** An RSU to ask for the key of the vehicle `peer`. Without one, or if it is silent, a kept proof is used. */
  readonly via?: Address | undefined;
}

/** What the RTA's directory said of an ID at one time, checked against the root key. */
export interface KeyStatus {
  readonly id: DeviceId;
  /** `revoked` covers retired devices too; `unknown` means that the ID had not been given out. */
  readonly status: 'active' | 'revoked' | 'unknown';
  /** A compressed P-256 point, if the status is `active`. */
  readonly key: Uint8Array | undefined;
  readonly provenAt: number;
}

/** A vehicle's on-board unit. {@link Device} gives the order of calls, and the sets of error codes that are named here. */
export class Obu extends Device {
  readonly #handovers: VehicleHandovers;

  private constructor(parts: DeviceParts) {
    super(parts);
    const { radio, calls, peers, location, sessions, keyAgreement } = parts.station;
    const { standing } = parts.uplink;
    this.#handovers = new VehicleHandovers({ radio, calls, peers, standing, location, sessions, keyAgreement });
  }

  /**
   * Makes a key, registers it with the RTA and syncs. After any failure the same call can be made again.
   * @throws What `open` and `replaceKey` throw, `malformed`, `invalid-key`, `already-enrolled`, `token-invalid`, `token-expired`,
   * `token-used` and `anchor-in-use`.
   */
  static enrol(options: EnrolOptions): Promise<Obu> {
    return startDevice('vehicle', options, options, Obu.#make);
  }

  /**
   * Opens an enrolled vehicle from its storage, without the network.
   * @throws `invalid-argument`, `not-enrolled`, `wrong-kind`, `storage-locked`, `storage-damaged`, `storage-failed`,
   * `insecure-key-file`, `passphrase-required`, `wrong-passphrase` and `invalid-key`.
   */
  static open(options: DeviceOptions): Promise<Obu> {
    return startDevice('vehicle', options, undefined, Obu.#make);
  }

  static async #make(parts: DeviceParts): Promise<Obu> {
    await parts.station.peers.load();
    return new Obu(parts);
  }

  /** The name that this vehicle broadcasts under now, if it uses pseudonyms and has a pass. */
  get pseudonym(): Pseudonym | undefined {
    return this.station.pseudonyms?.pseudonym;
  }

  /** When its passes run out, if it uses pseudonyms. */
  get passesUntil(): number | undefined {
    return this.station.pseudonyms?.expires;
  }

  /**
   * Agrees a key pool with any RSU at `address`, or with `peer`, which may be another vehicle.
   * @throws Exchange errors.
   */
  override async connect(address: Address, { via, ...options }: ConnectOptions = {}): Promise<Session> {
    const peer = options.peer && parseId(options.peer);
    const rsu = via ?? (peer && kindOf(peer) === 'vehicle' ? undefined : address);
    if (this.uplink.standing.isOutOfService && rsu !== undefined) await this.#appeal(rsu, options.timeout);
    if (via === undefined) return super.connect(address, options);
    if (!peer)
      throw new SakmpError('invalid-argument', '`via` needs `peer`, the ID of the vehicle whose key to ask for.');
    if (kindOf(peer) === 'vehicle') {
      const { peers } = this.station;
      try {
        const ids = peers.wantsOwnProof ? [peer, this.id] : [peer];
        const [proof] = await Promise.all(
          ids.map((id) => requestKey(this.station, id, { address: via, timeout: options.timeout })),
        );
        if (proof?.status === 'unknown')
          throw new SakmpError('peer-unknown', `No vehicle has the ID ${peer}, says the RSU at ${via}.`);
      } catch (error) {
        if (codeOf(error) !== 'timeout' || !peers.keeps(peer)) throw error;
      }
    }
    return super.connect(address, options);
  }

  /**
   * Asks the RSU at `via` for a device's key, and keeps the proof for calls with no RSU in range.
   * @throws Exchange errors, and directory errors for a proof that is refused.
   */
  async requestKey(id: DeviceId, via: Address, { timeout }: { timeout?: number } = {}): Promise<KeyStatus> {
    if (this.uplink.standing.isOutOfService) await this.#appeal(via, timeout);
    const proof = await requestKey(this.station, parseId(id), { address: via, timeout });
    const isVoid = !!proof.key && !!this.uplink.bulletins.voiding(proof.id, proof.head.version);
    const { status, key } = isVoid ? { status: 'revoked' as const, key: undefined } : proof;
    return { id: proof.id, status, key: key?.slice(), provenAt: proof.head.time };
  }

  /**
   * Takes up a session that was handed over to the RSU at `address`, with no public-key work.
   * @throws `unknown-session` and exchange errors.
   */
  async attach(address: Address, options: AttachOptions = {}): Promise<Session> {
    return this.#handovers.attach(address, { ...options, peer: options.peer && parseId(options.peer) });
  }

  /**
   * Joins the group that the session's peer leads. `options` apply if this vehicle ever succeeds the leader.
   * @throws `session-closed`, `group-closed` and exchange errors.
   */
  async joinGroup(session: Session, name: string, options: GroupOptions = {}): Promise<Group> {
    return this.station.groups.join(this.station.sessions.own(session), name, options);
  }

  /**
   * Updates the RSU directory and the parameters from the device at `address`, with no link to the RTA.
   * @throws `timeout`, `busy`, `not-found`, `invalid-argument`, `storage-failed`, `closed` and directory errors.
   */
  syncFrom(address: Address): Promise<void> {
    return this.station.relay.sync(address);
  }

  /** Asks an RSU for this vehicle's own proof, since a suspension may have ended. Without one, it stays out of service. */
  async #appeal(rsu: Address, timeout = EXCHANGE_ROUND): Promise<void> {
    const proof = await requestKey(this.station, this.id, { address: rsu, timeout, isAppeal: true }).catch(
      (error: unknown) => void codeOf(error),
    );
    if (proof) await this.uplink.standing.takeAppeal(proof);
  }

  protected stored(): Promise<void> {
    return this.station.peers.idle();
  }
}
