import type { Reader } from '../../../../protocol/core/bytes.ts';
import { type ErrorCode, SakmpError } from '../../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { tagOf } from '../../../../protocol/frames/frame.ts';
import { type Payload, payloadBytes, withPayload } from '../../../../protocol/frames/payload.ts';
import { type GroupEpoch, MAX_GROUP_PAYLOAD_BYTES } from '../../../../protocol/group/epoch.ts';
import { about } from '../../../../protocol/group/messages.ts';
import type { Binding } from '../../../../protocol/parties/party.ts';
import type { Content } from '../../../../protocol/session/channel.ts';
import { Emitter } from '../../platform/emitter.ts';
import type { Bulletins } from '../../uplink/bulletins/bulletins.ts';
import type { StandingMonitor } from '../../uplink/sync/standing-monitor.ts';
import type { Radio } from '../air/radio.ts';
import { ignore } from '../air/radio.ts';
import { warnOfListener } from '../api/events.ts';
import type { Group, GroupCloseReason, GroupEvents, GroupOptions } from '../api/group.ts';
import type { Address } from '../api/transport.ts';
import type { KeyAgreement } from '../key-agreement/key-agreement.ts';
import { CALL_TIMEOUT, FIRST_RETRANSMIT, GROUP_EPOCH_OVERLAP } from '../limits.ts';
import type { Peers } from '../peers/peers.ts';
import type { Sessions } from '../session/sessions.ts';

/** What groups work with. */
export interface GroupParts {
  readonly radio: Radio;
  readonly peers: Peers;
  readonly standing: StandingMonitor;
  readonly bulletins: Bulletins;
  readonly sessions: Sessions;
  readonly keyAgreement: KeyAgreement;
}

/** What a device does for its group: lead it, or follow the leader. */
export interface Role {
  /** These members have left or lost their keys. */
  lose(ids: readonly DeviceId[]): void;
  stop(): void;
}

/** One device's place in a group: the keys that it holds, and where the other members are. */
export class Membership extends Emitter<GroupEvents> implements Group {
  readonly name: string;
  readonly parts: GroupParts;
  readonly options: GroupOptions;
  readonly addresses = new Map<DeviceId, Address>();
  /** Members of the current epoch that are known to be gone. Nothing is sent until the keys have changed. */
  readonly gone = new Set<DeviceId>();
  role: Role | undefined;
  isOpen = true;
  /** The last is current. Earlier ones only receive, for a short while. */
  #epochs: GroupEpoch[] = [];
  /** Those of `gone` that a newer proof of the same key would bring back. */
  readonly #doubted = new Set<DeviceId>();

  constructor(parts: GroupParts, name: string, options: GroupOptions) {
    super((event, cause) => warnOfListener(parts.radio.events, event, cause));
    this.parts = parts;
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
    return this.members[0] ?? this.parts.radio.self.id;
  }

  send(payload: Payload): Promise<void> {
    return this.#send(payload, true);
  }

  sendForgeable(payload: Payload): Promise<void> {
    return this.#send(payload, false);
  }

  async leave(): Promise<void> {
    if (!this.isOpen) return;
    const told = this.leader === this.parts.radio.self.id ? this.others() : [this.leader];
    this.end('left');
    // Whoever misses this notices the silence instead.
    await Promise.allSettled(told.map((id) => this.ask(id, 'group-leave', about(this.name).finish())));
  }

  others(): DeviceId[] {
    return this.members.filter((id) => id !== this.parts.radio.self.id);
  }

  /** Sends a message to one member over a pairwise session, which is opened if there is none. */
  async ask(id: DeviceId, content: Content, body: Uint8Array): Promise<Reader> {
    const address = this.addresses.get(id);
    if (address === undefined) throw new SakmpError('peer-unknown', `The address of ${id} is not known.`);
    return (await this.parts.keyAgreement.reach(id, address)).request(content, body);
  }

  /**
   * Shows members what this device knows of the keys of `about`, so that they need not take its word, and takes any
   * newer proof that they answer with.
   */
  async tellOf(about: Iterable<DeviceId>, ids: readonly DeviceId[]): Promise<void> {
    const { peers, bulletins } = this.parts;
    const tell = async (subject: DeviceId, to: DeviceId): Promise<void> => {
      const [proof, page] = [peers.latestProof(subject), peers.isVoid(subject) && bulletins.pageListing(subject)];
      // A peer of release 0.1.0 refuses a page, and may still have a newer proof.
      if (page) await this.ask(to, 'bulletin', page.bytes).catch(ignore);
      const newer = proof && (await this.ask(to, 'key-proof', proof.bytes)).rest();
      if (newer?.length) peers.overhear(newer, subject);
    };
    await Promise.allSettled([...about].flatMap((subject) => ids.map((to) => tell(subject, to))));
  }

  adopt(epoch: GroupEpoch): void {
    const previous = this.current;
    this.#epochs.push(epoch);
    this.gone.clear();
    this.#doubted.clear();
    const { members, leader } = this;
    for (const id of this.addresses.keys()) if (!members.includes(id)) this.addresses.delete(id);
    if (previous) {
      this.parts.radio.timers.after(GROUP_EPOCH_OVERLAP, () => {
        this.#epochs = this.#epochs.filter((other) => other !== previous);
        previous.wipe();
      });
    }
    this.emit('rekeyed', { leader, members });
  }

  /** Acts on revocations, and on proofs that have expired: a group has no end of its own to bound them. */
  recheck(): void {
    const { peers, standing, radio } = this.parts;
    if (standing.isOutOfService) {
      this.end('revoked');
      return;
    }
    const isDoubted = (member: Binding): boolean => member.id !== radio.self.id && !peers.vouchesFor(member);
    for (const member of this.roster)
      if (!isDoubted(member) && this.#doubted.delete(member.id)) this.gone.delete(member.id);
    const lost = this.roster.filter((member) => !this.gone.has(member.id) && isDoubted(member));
    for (const { id } of lost) this.#doubted.add(id);
    if (lost.length === 0) return;
    const ids = lost.map(({ id }) => id);
    if (this.leader === radio.self.id)
      void this.tellOf(
        ids,
        this.others().filter((id) => !ids.includes(id)),
      );
    this.role?.lose(ids);
  }

  /** Whether a group frame belongs to one of this group's epochs. */
  owns(frame: Uint8Array): boolean {
    return this.#epochFor(frame) !== undefined;
  }

  take(frame: Uint8Array): ErrorCode | undefined {
    const opened = this.#epochFor(frame)?.open(frame, this.parts.radio.now());
    if (!opened) return undefined;
    const { sender, time, payload, isSigned } = opened;
    if (!this.parts.peers.vouchesFor(sender)) {
      this.recheck();
      return 'peer-revoked';
    }
    if (this.gone.has(sender.id) || !this.members.includes(sender.id)) return 'peer-revoked';
    // Under earlier keys, an unsigned message could be from someone who has been put out since.
    if (!isSigned && (this.gone.size > 0 || this.#epochFor(frame) !== this.current)) return 'message-late';
    this.emit(isSigned ? 'message' : 'forgeable-message', withPayload({ from: sender.id, time }, payload));
    return undefined;
  }

  end(reason: GroupCloseReason): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.role?.stop();
    for (const epoch of this.#epochs) epoch.wipe();
    this.emit('closed', { reason });
  }

  #epochFor(frame: Uint8Array): GroupEpoch | undefined {
    const tag = tagOf(frame);
    return this.#epochs.find((epoch) => epoch.tag === tag);
  }

  async #send(text: Payload, isSigned: boolean): Promise<void> {
    const { radio } = this.parts;
    const payload = payloadBytes(text, MAX_GROUP_PAYLOAD_BYTES);
    if (this.isOpen) this.recheck();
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
