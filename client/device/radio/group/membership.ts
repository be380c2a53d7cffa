import type { Reader } from '../../../../protocol/bytes.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { type ErrorCode, SakmpError } from '../../../../protocol/errors.ts';
import { tagOf } from '../../../../protocol/frames/frame.ts';
import { type Payload, payloadBytes, withPayload } from '../../../../protocol/frames/payload.ts';
import { type GroupEpoch, MAX_GROUP_PAYLOAD_BYTES } from '../../../../protocol/group/epoch.ts';
import { about } from '../../../../protocol/group/messages.ts';
import type { DeviceId } from '../../../../protocol/ids.ts';
import type { Binding } from '../../../../protocol/key-agreement/parties.ts';
import type { Content } from '../../../../protocol/session/channel.ts';
import { Emitter } from '../air/emitter.ts';
import { reach } from '../key-agreement/key-agreement.ts';
import { CALL_TIMEOUT, FIRST_RETRANSMIT, GROUP_EPOCH_OVERLAP } from '../limits.ts';
import type { Station } from '../station.ts';
import type { Address } from '../transport.ts';
import type { Group, GroupCloseReason, GroupEvents, GroupOptions } from './group.ts';

/** What a device does for its group: lead it, or follow the leader. */
export interface Duty {
  /** These members have left or lost their keys. */
  lose(ids: readonly DeviceId[]): void;
  stop(): void;
}

/** One device's place in a group: the keys that it holds, and where the other members are. */
export class Membership extends Emitter<GroupEvents> implements Group {
  readonly name: string;
  readonly station: Station;
  readonly options: GroupOptions;
  readonly addresses = new Map<DeviceId, Address>();
  /** Members of the current epoch that are known to be gone. Nothing is sent until the keys have changed. */
  readonly gone = new Set<DeviceId>();
  duty: Duty | undefined;
  isOpen = true;
  /** The last is current. Earlier ones only receive, for a short while. */
  #epochs: GroupEpoch[] = [];

  constructor(station: Station, name: string, options: GroupOptions) {
    super();
    this.station = station;
    this.name = name;
    this.options = options;
  }

  /** Undefined until the leader has handed out the first keys. */
  get current(): GroupEpoch | undefined {
    return this.#epochs.at(-1);
  }

  get roster(): readonly Binding[] {
    return this.current?.roster ?? [];
  }

  get epoch(): number {
    return this.current?.number ?? 0;
  }

  get members(): DeviceId[] {
    return this.roster.map(({ id }) => id);
  }

  get leader(): DeviceId {
    return this.members[0] ?? this.station.radio.self.id;
  }

  send(payload: Payload): Promise<void> {
    return this.#send(payload, true);
  }

  sendForgeable(payload: Payload): Promise<void> {
    return this.#send(payload, false);
  }

  async leave(): Promise<void> {
    if (!this.isOpen) return;
    const told = this.leader === this.station.radio.self.id ? this.others() : [this.leader];
    this.end('left');
    // Whoever misses this notices the silence instead.
    await Promise.allSettled(told.map((id) => this.ask(id, 'group-leave', about(this.name).finish())));
  }

  others(): DeviceId[] {
    return this.members.filter((id) => id !== this.station.radio.self.id);
  }

  /** Sends a message to one member over a pairwise session, which is opened if there is none. */
  async ask(id: DeviceId, content: Content, body: Uint8Array): Promise<Reader> {
    const address = this.addresses.get(id);
    if (address === undefined) throw new SakmpError('peer-unknown', `The address of ${id} is not known.`);
    return (await reach(this.station, id, address)).request(content, body);
  }

  /** Shows members the proofs of those who are gone, so that they need not take this device's word. */
  async tellOf(gone: Iterable<DeviceId>, ids: readonly DeviceId[]): Promise<void> {
    const proofs = [...gone].flatMap((id) => attempt(() => this.station.peers.proofOf(id)) ?? []);
    await Promise.allSettled(proofs.flatMap((proof) => ids.map((id) => this.ask(id, 'key-proof', proof))));
  }

  adopt(epoch: GroupEpoch): void {
    const previous = this.current;
    this.#epochs.push(epoch);
    this.gone.clear();
    const { members, leader } = this;
    for (const id of this.addresses.keys()) if (!members.includes(id)) this.addresses.delete(id);
    if (previous) {
      this.station.radio.timers.after(GROUP_EPOCH_OVERLAP, () => {
        this.#epochs = this.#epochs.filter((other) => other !== previous);
        previous.wipe();
      });
    }
    this.emit('rekeyed', { leader, members });
  }

  /** Acts on what the device has learnt of revocations. */
  recheck(): void {
    const { peers, radio } = this.station;
    if (peers.selfRevoked) {
      this.end('revoked');
      return;
    }
    const lost = this.roster.filter(
      (member) => member.id !== radio.self.id && !this.gone.has(member.id) && !peers.holds(member),
    );
    if (lost.length === 0) return;
    const ids = lost.map(({ id }) => id);
    if (this.leader === radio.self.id)
      void this.tellOf(
        ids,
        this.others().filter((id) => !ids.includes(id)),
      );
    this.duty?.lose(ids);
  }

  /** Whether a group frame belongs to one of this group's epochs. */
  owns(frame: Uint8Array): boolean {
    return this.#epochFor(frame) !== undefined;
  }

  take(frame: Uint8Array): ErrorCode | undefined {
    const opened = this.#epochFor(frame)?.open(frame, this.station.radio.now());
    if (!opened) return undefined;
    const { sender, time, payload, isSigned } = opened;
    if (this.gone.has(sender.id) || !this.members.includes(sender.id)) return 'peer-revoked';
    // Under earlier keys, an unsigned message could be from someone who has been put out since.
    if (!isSigned && (this.gone.size > 0 || this.#epochFor(frame) !== this.current)) return 'message-late';
    this.emit(isSigned ? 'message' : 'forgeable-message', withPayload({ from: sender.id, time }, payload));
    return undefined;
  }

  end(reason: GroupCloseReason): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.duty?.stop();
    for (const epoch of this.#epochs) epoch.wipe();
    this.emit('closed', { reason });
  }

  #epochFor(frame: Uint8Array): GroupEpoch | undefined {
    const tag = tagOf(frame);
    return this.#epochs.find((epoch) => epoch.tag === tag);
  }

  async #send(text: Payload, isSigned: boolean): Promise<void> {
    const { radio } = this.station;
    const payload = payloadBytes(text, MAX_GROUP_PAYLOAD_BYTES);
    const deadline = radio.timers.elapsed() + 2 * CALL_TIMEOUT;
    while (this.isOpen && this.gone.size > 0 && radio.timers.elapsed() < deadline) await radio.pause(FIRST_RETRANSMIT);
    if (!this.isOpen || !this.current) throw new SakmpError('group-closed', 'This device is no longer in the group.');
    if (this.gone.size > 0)
      throw new SakmpError('timeout', 'A member is gone, and no new keys have come yet. Try again.');
    const frame = await this.current.seal(radio.now(), payload, isSigned);
    if (radio.canBroadcast) await radio.broadcast(frame);
    else for (const address of this.addresses.values()) radio.send(frame, address);
  }
}
