import { SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, kindOf } from '../../../../protocol/core/ids.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { MAX_GROUP_MEMBERS } from '../../../../protocol/frames/limits.ts';
import { GroupEpoch } from '../../../../protocol/group/epoch.ts';
import {
  consumeEpochAnswer,
  createEpochOffer,
  createMember,
  EPOCH_SECRET_BYTES,
} from '../../../../protocol/group/messages.ts';
import type { Binding } from '../../../../protocol/parties/party.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import { codeOf, ignore } from '../air/radio.ts';
import { GROUP_CHECK_INTERVAL, GROUP_JOIN_INTERVAL, GROUP_SILENCE } from '../limits.ts';
import type { LiveSession } from '../session/live-session.ts';
import type { Membership, Role } from './membership.ts';

/** Rounds in which a member may ask for proofs or name the departed before it must take an epoch. */
const MAX_ROUNDS = 3;

/** The leader's role: keep the roster, change the keys with every change of it, and bring them to each member. */
export class LeaderRole implements Role {
  readonly #group: Membership;
  readonly #lastHeard = new Map<DeviceId, number>();
  readonly #delivering = new Set<DeviceId>();
  /** Taken over from the last leader, who may have put some of them out without this device hearing of it. */
  readonly #inherited: Set<DeviceId>;
  readonly #joinedLately: ExpiringMap<DeviceId, true>;
  #epochs = 0;
  #cancelSweep = ignore;

  /** Makes this device the leader of `others`. */
  constructor(group: Membership, others: readonly Binding[]) {
    this.#group = group;
    this.#inherited = new Set(others.map(({ id }) => id));
    const { timers } = group.parts.radio;
    this.#joinedLately = new ExpiringMap(timers, 2 * MAX_GROUP_MEMBERS);
    // Only at a succession may one member's word put another out.
    timers.after(GROUP_SILENCE, () => this.#inherited.clear());
    group.role?.stop();
    group.role = this;
    this.#rekey(others);
    this.#sweep();
  }

  async admit(session: LiveSession): Promise<void> {
    const group = this.#group;
    const { id } = session.agreement.peer;
    if (this.#joinedLately.get(id)) throw new SakmpError('busy', `${id} has joined a moment ago.`);
    const isAllowed = kindOf(id) === 'vehicle' && ((await group.options.admit?.(id)) ?? !group.options.admit);
    if (!isAllowed || !session.isOpen) throw new SakmpError('peer-refused', `${id} may not join this group.`);
    if (!this.#isLeading()) throw new SakmpError('group-closed', 'This device no longer leads the group.');
    const others = group.roster.slice(1).filter((member) => member.id !== id);
    if (others.length + 2 > MAX_GROUP_MEMBERS)
      throw new SakmpError('busy', `A group has at most ${MAX_GROUP_MEMBERS} members.`);
    this.#joinedLately.set(id, true, GROUP_JOIN_INTERVAL);
    group.addresses.set(id, session.address);
    this.#inherited.delete(id);
    this.#lastHeard.delete(id);
    // New keys for a newcomer too, so that it cannot read what it recorded before.
    this.#rekey([...others, session.agreement.peer]);
  }

  /** A member has asked after the leader. If it holds other keys than the current ones, it gets those. */
  heardFrom(id: DeviceId, tag: number): void {
    this.#lastHeard.set(id, this.#group.parts.radio.timers.elapsed());
    if (tag !== this.#group.current?.tag) this.#deliver(id);
  }

  lose(ids: readonly DeviceId[]): void {
    const others = this.#group.roster.slice(1);
    const rest = others.filter(({ id }) => !ids.includes(id));
    if (rest.length < others.length && this.#isLeading()) this.#rekey(rest);
  }

  stop(): void {
    this.#cancelSweep();
  }

  #isLeading(): boolean {
    return this.#group.isOpen && this.#group.role === this;
  }

  #rekey(others: readonly Binding[]): void {
    const group = this.#group;
    const { self, timers } = group.parts.radio;
    const ids = others.map(({ id }) => id);
    for (const id of this.#lastHeard.keys()) if (!ids.includes(id)) this.#lastHeard.delete(id);
    for (const id of ids) if (!this.#lastHeard.has(id)) this.#lastHeard.set(id, timers.elapsed());
    const roster = [{ id: self.id, key: self.keystore.publicKey }, ...others];
    group.adopt(new GroupEpoch(self, group.name, ++this.#epochs, self.random(EPOCH_SECRET_BYTES), roster));
    for (const id of ids) this.#deliver(id);
  }

  #sweep(): void {
    const { timers } = this.#group.parts.radio;
    this.#cancelSweep = timers.after(GROUP_CHECK_INTERVAL, () => this.#sweep());
    this.#group.recheck();
    this.lose([...this.#lastHeard].flatMap(([id, time]) => (timers.elapsed() - time > GROUP_SILENCE ? [id] : [])));
  }

  /** One delivery to a member at a time, always of the newest epoch. A member that is out of reach asks again later. */
  #deliver(id: DeviceId): void {
    if (this.#delivering.has(id)) return;
    this.#delivering.add(id);
    const deliver = async (): Promise<void> => {
      try {
        for (let sent: GroupEpoch | undefined; sent !== this.#group.current; ) {
          sent = this.#group.current;
          if (sent) await this.#offer(id, sent);
        }
      } catch (error) {
        const code = codeOf(error);
        if (code === 'group-closed' || code === 'peer-refused') this.lose([id]);
      } finally {
        this.#delivering.delete(id);
      }
    };
    this.#group.parts.radio.background(deliver());
  }

  async #offer(id: DeviceId, epoch: GroupEpoch): Promise<void> {
    const group = this.#group;
    const isDue = (): boolean => this.#isLeading() && group.current === epoch && group.members.includes(id);
    for (let round = 0; round < MAX_ROUNDS && isDue(); round++) {
      const offer = createEpochOffer(group.name, { number: epoch.number, secret: epoch.secret, ids: group.members });
      const { missing, departed } = consumeEpochAnswer(await group.ask(id, 'group-epoch', offer));
      if (missing.length + departed.length === 0) return;
      this.lose(departed.filter((other) => this.#inherited.has(other)));
      await Promise.all(missing.map((other) => this.#introduce(other, id)));
    }
  }

  /** Members get each other's key proofs, not the leader's word, so the leader cannot forge their signatures. */
  async #introduce(member: DeviceId, to: DeviceId): Promise<void> {
    const group = this.#group;
    const address = group.addresses.get(member);
    if (address === undefined) return;
    const proof = attempt(() => group.parts.peers.proofOf(member));
    // Nobody can vouch for a member whose proof has expired.
    if (!proof) return this.lose([member]);
    await group.ask(to, 'group-member', createMember(group.name, address, proof));
  }
}
