import type { ErrorCode } from '../../../../protocol/core/errors.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import type { Received } from '../../../../protocol/frames/payload.ts';
import type { Pseudonym } from '../../../../protocol/pass/names.ts';
import type { ReportReason } from '../../../../protocol/revocation/report.ts';
import type { Emitter } from '../../platform/emitter.ts';
import type { DirectoryEvents } from '../../uplink/events.ts';
import type { CloseReason, Session } from './session.ts';
import type { Address } from './transport.ts';

/** A sealed message from a peer. Each is delivered at most once. */
export interface Message extends Received {
  readonly from: DeviceId;
  readonly session: Session;
  /** The sender's clock. */
  readonly time: number;
  /** Present if the sender signed it. `verifyEvidence` checks it. */
  readonly evidence?: Uint8Array | undefined;
}

/** A signed broadcast. Anyone in range could read it. */
export interface Broadcast extends Received {
  readonly from: DeviceId;
  /** Where the frame came from, which the signature does not cover. */
  readonly address: Address;
  /** The sender's clock. */
  readonly time: number;
}

/** A broadcast of a registered vehicle that is not known to be revoked. */
export interface PseudonymousBroadcast extends Omit<Broadcast, 'from'> {
  /** Its sender's only name for ten minutes. */
  readonly pseudonym: Pseudonym;
  /** The signed frame, for `Rsu.reportPseudonym`. */
  readonly evidence: Uint8Array;
}

/** All that an `Obu` or `Rsu` tells its listeners. */
export interface DeviceEvents extends DirectoryEvents {
  /** A peer was authenticated, whichever side called. */
  session: { readonly session: Session };
  /** A session has moved on to a new key pool. */
  renewed: { readonly session: Session };
  'session-closed': { readonly session: Session; readonly reason: CloseReason };
  message: Message;
  broadcast: Broadcast;
  /** The same from a vehicle that shows a pass in place of its ID. */
  'pseudonymous-broadcast': PseudonymousBroadcast;
  /** This vehicle broadcasts under another name from now on. Change the radio's address, and all else that is constant. */
  pseudonym: { readonly pseudonym: Pseudonym; readonly until: number };
  /** Without a sync, this vehicle cannot broadcast from `expires` on. */
  'passes-expiring': { readonly expires: number };
  /** More broadcasts came than could be checked, and this many were dropped unchecked in the last second. */
  overload: { readonly shed: number };
  /** A frame was refused. Unless the code says otherwise, `peer` is only who the frame claimed to be from. */
  rejected: { readonly code: ErrorCode; readonly address: Address; readonly peer?: DeviceId };
  /** On a vehicle: it can now attach to these RSUs. */
  handover: { readonly session: Session; readonly rsus: readonly DeviceId[] };
  /** On an RSU: a report is stored for the RTA. `backed` says whether the vehicle's own signature backs it. */
  reported: { readonly subject: DeviceId; readonly reason: ReportReason; readonly backed: boolean };
}

/** Raises a listener's failure as a warning. If nobody would hear that, it goes to the console. */
export function warnOfListener(events: Emitter<DeviceEvents>, name: string, cause: unknown): void {
  const error = new SakmpError('listener-failed', `A listener for "${name}" failed. See the cause.`, { cause });
  if (name !== 'warning' && events.has('warning')) events.emit('warning', { error });
  else console.error(error);
}
