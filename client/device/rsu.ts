import { SakmpError } from '../../protocol/core/errors.ts';
import { type DeviceId, kindOf, parseId } from '../../protocol/core/ids.ts';
import { Device, type DeviceOptions, type DeviceParts, type EnrolOptions, startDevice } from './device.ts';
import type { Keystore } from './platform/keystore.ts';
import { codeOf } from './radio/air/radio.ts';
import type { PseudonymousBroadcast } from './radio/api/events.ts';
import type { Session } from './radio/api/session.ts';
import { type Handover, type HandoverOptions, RsuHandovers } from './radio/handover/rsu-side.ts';
import { serveKeyRequests } from './radio/key-request/key-request.ts';
import { serveWatches } from './radio/legacy/watch.ts';
import { Reports } from './radio/revocation/reports.ts';

/** A roadside unit. {@link Device} gives the order of calls, and the sets of error codes that are named here. */
export class Rsu extends Device {
  readonly #handovers: RsuHandovers;
  readonly #reports: Reports;

  private constructor(parts: DeviceParts) {
    super(parts);
    const { radio, peers, location, sessions, responder, keyAgreement } = parts.station;
    const { standing, mirror, rta, settings } = parts.uplink;
    this.#handovers = new RsuHandovers({ radio, peers, standing, location, sessions, keyAgreement });
    this.#reports = new Reports({ radio, peers, location, responder, rta, storage: settings.storage });
    serveKeyRequests(responder, mirror);
    serveWatches(sessions, peers, mirror);
  }

  /**
   * Makes a key, registers it with the RTA and syncs. After any failure the same call can be made again.
   * @throws What `open` and `replaceKey` throw, `malformed`, `invalid-key`, `already-enrolled`, `token-invalid`, `token-expired`,
   * `token-used` and `anchor-in-use`.
   */
  static enrol(options: EnrolOptions): Promise<Rsu> {
    return startDevice('rsu', options, options, Rsu.#make);
  }

  /**
   * Opens an enrolled RSU from its storage, without the network.
   * @throws `invalid-argument`, `not-enrolled`, `wrong-kind`, `storage-locked`, `storage-damaged`, `storage-failed`,
   * `insecure-key-file`, `passphrase-required`, `wrong-passphrase` and `invalid-key`.
   */
  static open(options: DeviceOptions): Promise<Rsu> {
    return startDevice('rsu', options, undefined, Rsu.#make);
  }

  static async #make(parts: DeviceParts): Promise<Rsu> {
    const rsu = new Rsu(parts);
    await rsu.#reports.load();
    return rsu;
  }

  /** Reports that the RTA does not have yet. */
  get queuedReports(): number {
    return this.#reports.queued;
  }

  /**
   * Fetches what is new from the RTA, and gives it the queued reports.
   * @throws RTA errors and directory errors.
   */
  override async sync(): Promise<void> {
    await super.sync();
    await this.#reports.flush();
  }

  /**
   * Gives the RTA the queued reports first, since it refuses those of a key that has been replaced.
   * @throws What {@link Device.replaceKey} throws.
   */
  override async replaceKey(keystore?: Keystore): Promise<void> {
    await this.#reports.flush().catch((error: unknown) => {
      // An earlier try may have replaced the key already, and must still be completed.
      if (codeOf(error) !== 'device-revoked') throw error;
    });
    await super.replaceKey(keystore);
  }

  /**
   * Passes a vehicle's session to the RSUs that it will reach before its key pool ends.
   * @throws `session-closed`, `invalid-argument`, and exchange errors if the vehicle does not take it. An RSU's failure is in `failed`.
   */
  async handOver(session: Session, options: HandoverOptions): Promise<Handover> {
    return this.#handovers.handOver(this.station.sessions.own(session), options);
  }

  /**
   * Reports a vehicle for misbehaviour, on this RSU's word alone. False if it, or too much else, was reported lately.
   * @throws `invalid-argument`, `peer-unknown`, `peer-revoked`, `directory-stale`, `head-future` and `storage-failed`.
   */
  async report(vehicle: DeviceId): Promise<boolean> {
    const id = parseId(vehicle);
    if (kindOf(id) !== 'vehicle') throw new SakmpError('invalid-argument', 'Only a vehicle can be reported.');
    this.station.peers.keyOf(id);
    return this.#reports.file(id, 'misbehaviour');
  }

  /**
   * Reports the sender of a broadcast under a pass. False if that pseudonym, or too much else, was reported lately.
   * @throws `storage-failed`, and directory errors for evidence that is refused.
   */
  async reportPseudonym({ evidence }: Pick<PseudonymousBroadcast, 'evidence'>): Promise<boolean> {
    return this.#reports.filePseudonym(evidence);
  }

  protected stored(): Promise<void> {
    return this.#reports.idle();
  }
}
