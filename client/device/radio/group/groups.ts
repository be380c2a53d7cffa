import type { Reader } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { about, consumeCheck, consumeName, createCheckAnswer } from '../../../../protocol/group/messages.ts';
import type { Content } from '../../../../protocol/session/channel.ts';
import { noAnswer } from '../air/calls.ts';
import { ignore } from '../air/radio.ts';
import type { Group, GroupOptions } from '../api/group.ts';
import { CALL_TIMEOUT } from '../limits.ts';
import type { LiveSession } from '../session/live-session.ts';
import { LeaderRole } from './leader-role.ts';
import { MemberRole } from './member-role.ts';
import type { GroupParts } from './membership.ts';
import { Membership } from './membership.ts';

type Handler = (group: Membership, session: LiveSession, reader: Reader) => Uint8Array | undefined | Promise<undefined>;

/** A device's groups, by name. It routes their frames and the messages that run them. */
export class Groups {
  readonly #parts: GroupParts;
  readonly #groups = new Map<string, Membership>();

  constructor(parts: GroupParts) {
    this.#parts = parts;
    const { radio, peers, standing, sessions } = parts;
    radio.onFrame('group', (frame) =>
      this.#all()
        .find((group) => group.owns(frame))
        ?.take(frame),
    );
    sessions.events.on('move', ({ peer, address }) => {
      for (const { addresses } of this.#all()) if (addresses.has(peer)) addresses.set(peer, address);
    });
    const recheckAll = (): void => {
      for (const group of this.#all()) group.recheck();
    };
    peers.events.on('change', recheckAll);
    standing.events.on('out-of-service', recheckAll);

    this.#serve('group-join', async ({ role }, session, reader) => {
      reader.end();
      if (!(role instanceof LeaderRole)) throw new SakmpError('group-closed', 'This device does not lead that group.');
      await role.admit(session);
      return undefined;
    });
    this.#serve('group-member', (group, session, reader) => {
      this.#following(group, session).takeMember(reader);
      return undefined;
    });
    this.#serve('group-epoch', (group, session, reader) => this.#following(group, session).takeEpoch(session, reader));
    this.#serve('group-check', ({ role, members }, { peer }, reader) => {
      const tag = consumeCheck(reader);
      const isMember = members.includes(peer);
      if (isMember && role instanceof LeaderRole) role.heardFrom(peer, tag);
      const state = role instanceof MemberRole && !role.hasLeader ? 'leaderless' : 'led';
      return createCheckAnswer(isMember ? state : 'excluded');
    });
    this.#serve('group-leave', ({ role }, { peer }, reader) => {
      reader.end();
      // A member's leaving counts only at the leader, who can change the keys.
      if (!(role instanceof MemberRole) || role.leader === peer) role?.lose([peer]);
      return undefined;
    });
  }

  get size(): number {
    return this.#groups.size;
  }

  /** Whether any of the groups has this member. */
  hasMember(id: DeviceId): boolean {
    return this.#all().some(({ members }) => members.includes(id));
  }

  create(name: string, options: GroupOptions): Group {
    const group = this.#add(name, options);
    new LeaderRole(group, []);
    return group;
  }

  async join(session: LiveSession, name: string, options: GroupOptions): Promise<Group> {
    const group = this.#add(name, options);
    group.addresses.set(session.peer, session.address);
    const following = new MemberRole(group, session.peer);
    let cancel = ignore;
    const keyed = new Promise((resolve, reject) => {
      void group.once('rekeyed').then(resolve);
      void group
        .once('closed')
        .then(() => reject(new SakmpError('group-closed', 'The group ended before it was joined.')));
      cancel = this.#parts.radio.timers.after(2 * CALL_TIMEOUT, () => reject(noAnswer(session.peer)));
    });
    try {
      const ask = async (): Promise<void> => {
        // A leader of release 0.1.0 answers in the newest session.
        const own =
          session.handedOverBy.length > 0
            ? await this.#parts.keyAgreement.connect(session.address, { peer: session.peer })
            : session;
        await own.request('group-join', about(name).finish());
        following.start();
      };
      await Promise.all([ask(), keyed]);
      return group;
    } catch (error) {
      group.end('left');
      throw error;
    } finally {
      cancel();
    }
  }

  leaveAll(): void {
    for (const group of this.#all()) group.end('left');
  }

  #all(): Membership[] {
    return [...this.#groups.values()];
  }

  #add(name: string, options: GroupOptions): Membership {
    about(name);
    this.#parts.radio.demandOn();
    this.#parts.standing.demandInService();
    if (this.#groups.has(name)) {
      throw new SakmpError('invalid-argument', `This device is already in a group named ${JSON.stringify(name)}.`);
    }
    const group = new Membership(this.#parts, name, options);
    this.#groups.set(name, group);
    group.on('closed', () => this.#groups.delete(name));
    return group;
  }

  /** The role that takes keys from `session`'s peer. A leader takes keys from nobody. */
  #following({ role }: Membership, session: LiveSession): MemberRole {
    if (!(role instanceof MemberRole)) throw new SakmpError('peer-refused', 'This device leads that group itself.');
    role.demandMayLead(session.peer);
    return role;
  }

  #serve(content: Content, handler: Handler): void {
    this.#parts.sessions.serve(content, async (session, { body, agreement, acknowledge }) => {
      if (content === 'group-epoch' && agreement.vouchers.length > 0) {
        throw new SakmpError('busy', 'Group keys are not taken in a session that was handed over.');
      }
      const { name, reader } = consumeName(body);
      const group = this.#groups.get(name);
      if (!group) throw new SakmpError('group-closed', 'This device is in no group of that name.');
      acknowledge(await handler(group, session, reader));
    });
  }
}
