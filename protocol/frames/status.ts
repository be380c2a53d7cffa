import type { Reader, Writer } from '../core/bytes.ts';
import { type ErrorCode, SakmpError } from '../core/errors.ts';
import type { DeviceId } from '../core/ids.ts';

/** What a peer may be told, in the order of the status byte, which is 0 for success. */
const REFUSALS = {
  // Also stands for every cause that is not listed, so that a stranger cannot probe the vehicle directory.
  'peer-refused': 'this device is revoked, not in its directory yet, or not allowed to ask this. Check "sakmp show"',
  'directory-stale': 'its directory is past the offline limit. It must sync first',
  'clock-skew': 'the two clocks are too far apart. Set the clock',
  'out-of-range': "this device's position is out of its radio range. Check both positions",
  'no-position': 'it needs to know where this device is. Give this device a position',
  busy: 'it cannot take this at the moment. Try again later',
  'unknown-session': 'it no longer has this session. Connect again',
  'invalid-argument': "the request is outside the RTA's bounds",
  'unknown-signer': "it does not know the RTA's new online key yet. Try again in a moment",
  'signer-retired': "this device's key proof is from a replaced online key. Sync, or connect through an RSU",
  'proof-expired': "this device's key proof has expired. Sync, or connect through an RSU",
  'group-closed': 'it has no such group',
} as const satisfies Partial<Record<ErrorCode, string>>;

/** A cause that travels to the peer. */
export type Refusal = keyof typeof REFUSALS;

const STATUSES = ['accepted', ...(Object.keys(REFUSALS) as Refusal[])] as const;

/** As much of a local cause as the peer may learn. */
export function refusalFor(code: ErrorCode): Refusal {
  if (code === 'head-future') return 'clock-skew';
  if (code === 'internal') return 'busy';
  return code in REFUSALS ? (code as Refusal) : 'peer-refused';
}

/** Writes the status byte of an answer. */
export function writeStatus(writer: Writer, refusal?: Refusal): Writer {
  return writer.oneOf(STATUSES, refusal ?? 'accepted');
}

/** Reads the status byte of an authenticated answer, and throws if `peer` refused. */
export function demandAccepted(reader: Reader, peer: DeviceId): Reader {
  const status = STATUSES[reader.u8()] ?? 'peer-refused';
  if (status !== 'accepted') throw new SakmpError(status, `${peer} refused: ${REFUSALS[status]}.`);
  return reader;
}
