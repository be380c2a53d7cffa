import type { DeviceId } from '../../../../protocol/core/ids.ts';
import type { Payload, Received } from '../../../../protocol/frames/payload.ts';
import type { Emitter } from '../../platform/emitter.ts';

/** A message to the whole group. */
export interface GroupMessage extends Received {
  readonly from: DeviceId;
  /** The sender's clock. */
  readonly time: number;
}

/** Why this device is no longer in a group: it left, the leader dropped it, or it was revoked. */
export type GroupCloseReason = 'left' | 'excluded' | 'revoked';

/** What happens in a group. */
export interface GroupEvents {
  /** A message that its sender signed. */
  message: GroupMessage;
  /** A message from some member, who may have used another member's name. */
  'forgeable-message': GroupMessage;
  /** New keys are in use, because a member came or went or the leader changed. */
  rekeyed: { readonly leader: DeviceId; readonly members: readonly DeviceId[] };
  closed: { readonly reason: GroupCloseReason };
}

/** Devices that share keys (paper §IV-C). Messages go straight to the members, once, and may be lost. */
export interface Group extends Pick<Emitter<GroupEvents>, 'on' | 'once'> {
  readonly name: string;
  readonly isOpen: boolean;
  /** Rises with every change of keys, from 1 under each leader. */
  readonly epoch: number;
  readonly leader: DeviceId;
  /** The leader, then the others in the order in which they would succeed it. */
  readonly members: readonly DeviceId[];
  /**
   * Seals and signs up to 1,294 bytes.
   * @throws `too-large`, `invalid-argument`, `group-closed`, and `timeout` if new keys are overdue.
   */
  send(payload: Payload): Promise<void>;
  /**
   * Seals without signing, which is faster. Every member holds every key, so members can forge each other.
   * @throws The same as `send`.
   */
  sendForgeable(payload: Payload): Promise<void>;
  /** Wipes this device's keys and tells the leader, who gives the rest new ones. A leader hands on to its successor. */
  leave(): Promise<void>;
}

/** Who may join a group. */
export interface GroupOptions {
  /** Asked for each authenticated vehicle that wants to join. Without it, any may. */
  readonly admit?: (id: DeviceId) => boolean | Promise<boolean>;
}
