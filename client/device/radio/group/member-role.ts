import { equalBytes } from '@noble/curves/utils.js';
import type { Reader } from '../../../../protocol/core/bytes.ts';
import { EMPTY } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { decodeProof } from '../../../../protocol/directory/proof.ts';
import { MAX_GROUP_MEMBERS } from '../../../../protocol/frames/limits.ts';
import { GroupEpoch } from '../../../../protocol/group/epoch.ts';
import type { GroupStanding } from '../../../../protocol/group/messages.ts';
import {
  consumeCheckAnswer,
  consumeEpochOffer,
  consumeMember,
  createCheck,
  createEpochAnswer,
} from '../../../../protocol/group/messages.ts';
import type { Binding } from '../../../../protocol/parties/party.ts';
import { codeOf, ignore } from '../air/radio.ts';
import { GROUP_CHECK_INTERVAL, GROUP_SILENCE } from '../limits.ts';
import type { LiveSession } from '../session/live-session.ts';
import { LeaderRole } from './leader-role.ts';
import type { Membership, Role } from './membership.ts';

type CheckOutcome = GroupStanding | 'absent';

/** A member's role: take keys from the leader, notice when it is gone, and succeed it when its turn has come. */
export class MemberRole implements Role {
  readonly #group: Membership;
  #leader: DeviceId;
  /** Those ahead of this device that did not answer when they were last asked. */
  readonly #absent = new Set<DeviceId>();
  /** Who has been put out, for a successor that missed it. */
  readonly #departed = new Set<DeviceId>();
  #isChecking = false;
  #refreshed = -Infinity;
  #stuckSince: number | undefined;
  #cancelCheck = ignore;

  /** Makes this device a follower of `leader`. */
  constructor(group: Membership, leader: DeviceId) {
    this.#group = group;
    this.#leader = leader;
    group.role = this;
  }

  get leader(): DeviceId {
    return this.#leader;
  }

  get hasLeader(): boolean {
    return !this.#isAway(this.#leader);
  }

  /** Starts to ask after the leader, once it has admitted this device. */
  start(): void {
    this.#checkAfter(GROUP_CHECK_INTERVAL);
  }

  /** Keys are taken from the leader, or from a member once this device has itself found all before that one away. */
  demandMayLead(id: DeviceId): void {
    const { members, gone } = this.#group;
    if (gone.has(id) || (id !== this.#leader && !members.includes(id))) {
      throw new SakmpError('peer-refused', `${id} is not in this group.`);
    }
    if (id === this.#leader || members.slice(0, members.indexOf(id)).every((ahead) => this.#isAway(ahead))) return;
    this.#checkAfter(0);
    throw new SakmpError('busy', `It is not the turn of ${id} to lead this group.`);
  }

  /** Takes another member's address and key proof. */
  takeMember(reader: Reader): void {
    const { addresses, parts } = this.#group;
    const { address, proof } = consumeMember(reader);
    const { id } = decodeProof(proof);
    if (addresses.size >= 2 * MAX_GROUP_MEMBERS) throw new SakmpError('busy', 'The leader names too many members.');
    // A proof that fails only leaves its member unproven; refusing it would look like leaving the group.
    attempt(() => parts.peers.overhear(proof, id));
    if (id !== parts.radio.self.id) addresses.set(id, address);
  }

  /** Takes an epoch, or answers with whose proofs are missing and who has left. */
  takeEpoch(session: LiveSession, reader: Reader): Uint8Array {
    const group = this.#group;
    const { radio, peers } = group.parts;
    const { self } = radio;
    const { number, secret, ids } = consumeEpochOffer(reader, session.peer, self.id);
    const isSameLeader = session.peer === this.#leader && group.leader === session.peer;
    group.addresses.set(session.peer, session.address);

    const roster: Binding[] = [];
    const missing: DeviceId[] = [];
    for (const id of ids) {
      const key = id === self.id ? self.keystore.publicKey : attempt(() => peers.keyOf(id));
      if (key && (id === self.id || group.addresses.has(id))) roster.push({ id, key });
      else missing.push(id);
      if (!key) void group.tellOf([id], [session.peer]);
    }
    const departed = isSameLeader ? [] : ids.filter((id) => this.#departed.delete(id));
    // The leader offers an epoch again when this device's tag differs, as it does if the two hold other keys for a member.
    const isRepeat = isSameLeader && number === group.epoch;
    if (isRepeat) void group.tellOf(group.others(), [session.peer]);
    const isSameRoster = (): boolean =>
      group.roster.every((member, at) => equalBytes(member.key, roster[at]?.key ?? EMPTY));
    const isKnown = isRepeat ? isSameRoster() : isSameLeader && number < group.epoch;
    if (missing.length + departed.length === 0 && !isKnown) {
      for (const id of group.members) if (!ids.includes(id)) this.#departed.add(id);
      for (const id of [...ids, ...[...this.#departed].slice(0, -MAX_GROUP_MEMBERS)]) this.#departed.delete(id);
      this.#leader = session.peer;
      this.#absent.clear();
      for (const id of ids) peers.retain(id);
      group.adopt(new GroupEpoch(self, group.name, number, secret, roster));
    }
    return createEpochAnswer(missing, departed);
  }

  lose(ids: readonly DeviceId[]): void {
    for (const id of ids) if (this.#group.members.includes(id)) this.#group.gone.add(id);
    this.#checkAfter(0);
  }

  stop(): void {
    this.#cancelCheck();
  }

  #isAway(id: DeviceId): boolean {
    return this.#absent.has(id) || this.#group.gone.has(id);
  }

  #isFollowing(): boolean {
    return this.#group.isOpen && this.#group.role === this;
  }

  #checkAfter(delay: number): void {
    const { radio } = this.#group.parts;
    this.#cancelCheck();
    if (!this.#isFollowing()) return;
    this.#cancelCheck = radio.timers.after(delay, () => {
      this.#checkAfter(GROUP_CHECK_INTERVAL);
      this.#review();
      if (this.#isChecking || !this.#isFollowing()) return;
      this.#isChecking = true;
      radio.background(this.#check().finally(() => (this.#isChecking = false)));
    });
  }

  /** Asks the leader for newer proofs in good time, and gives up on one that keeps a member whom this device refuses. */
  #review(): void {
    const group = this.#group;
    const { radio, peers } = group.parts;
    const now = radio.timers.elapsed();
    group.recheck();
    if (now - this.#refreshed >= GROUP_SILENCE) {
      this.#refreshed = now;
      void group.tellOf(
        group.others().filter((id) => peers.isAging(id)),
        [this.#leader],
      );
    }
    this.#stuckSince = group.gone.size > 0 && this.hasLeader ? (this.#stuckSince ?? now) : undefined;
    if (now - (this.#stuckSince ?? now) < GROUP_SILENCE) return;
    const message = `${this.#leader} keeps ${[...group.gone].join(', ')} in the group, whose key does not hold. This device has left.`;
    radio.events.emit('warning', { error: new SakmpError('group-closed', message) });
    void group.leave();
  }

  /** Asks the leader, then each member ahead of this one. If none of them is there, this device is next. */
  async #check(): Promise<void> {
    const group = this.#group;
    const { current, members } = group;
    const { id: self } = group.parts.radio.self;
    const isOvertaken = (): boolean => !this.#isFollowing() || group.current !== current;
    for (const id of current ? members.slice(0, members.indexOf(self)) : [this.#leader]) {
      const standing = group.gone.has(id) ? 'absent' : await this.#ask(id);
      if (isOvertaken()) return;
      if (standing === 'excluded') return group.end('excluded');
      if (standing === 'absent') {
        this.#absent.add(id);
      } else {
        this.#absent.delete(id);
        // Again at each check, until new keys show that it has been heard.
        return group.tellOf(group.gone, [id]);
      }
    }
    if (!current) return;

    const rest = group.roster.slice(1).filter(({ id }) => id !== self && !group.gone.has(id));
    const behind = rest.filter(({ id }) => !this.#absent.has(id));
    const ids = behind.map(({ id }) => id);
    await group.tellOf(group.gone, ids);
    // A device that is out of range itself sees the same as one whose leader has gone. The others can tell it which.
    const standings = group.gone.has(this.#leader) ? ['leaderless'] : await Promise.all(ids.map((id) => this.#ask(id)));
    if (isOvertaken() || standings.includes('led') || !standings.includes('leaderless')) return;
    const order = [...behind, ...rest.filter((member) => !behind.includes(member))];
    new LeaderRole(
      group,
      order.filter(({ id }) => !group.gone.has(id)),
    );
  }

  async #ask(id: DeviceId): Promise<CheckOutcome> {
    const group = this.#group;
    try {
      return consumeCheckAnswer(await group.ask(id, 'group-check', createCheck(group.name, group.current?.tag ?? 0)));
    } catch (error) {
      // A session that was replaced under the question says nothing about its peer.
      return codeOf(error) === 'session-closed' ? 'led' : 'absent';
    }
  }
}
