import { concatBytes } from '@noble/hashes/utils.js';
import { copyBytes, decode, Writer } from '../core/bytes.ts';
import { type DeviceId, packId, unpackId } from '../core/ids.ts';
import { CLOCK_TOLERANCE, SIGNATURE_BYTES } from '../core/limits.ts';
import { type Place, readPlace, writePlace } from '../core/place.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import { type Signer, signAs, verifyFrom } from '../crypto/schnorr.ts';
import { isConsent } from '../handover/consent.ts';
import type { Origin } from '../parties/statement.ts';
import { encodeOrigin, encodeStatement, readOrigin } from '../parties/statement.ts';

/** Why an RSU reports a vehicle, in the order of their byte values. */
export const REPORT_REASONS = ['bad-signature', 'out-of-range', 'misbehaviour'] as const;

/** Why an RSU reports a vehicle. `misbehaviour` is the integrator's own finding. */
export type ReportReason = (typeof REPORT_REASONS)[number];

/** What an RSU tells the RTA about a vehicle (paper §IV-E). */
export interface Report {
  readonly reporter: DeviceId;
  readonly subject: DeviceId;
  readonly reason: ReportReason;
  readonly time: number;
  /** Where the RSU is, or where it measured the vehicle to be. */
  readonly place: Place | undefined;
  /** What the vehicle itself signed. Without it, anyone could have used the vehicle's name. */
  readonly backing: Origin | undefined;
}

/** A decoded report with the bytes that its RSU signed. */
export interface SignedReport extends Report {
  readonly bytes: Uint8Array;
}

/** Encodes and signs a report. */
export async function signReport(signer: Signer, authority: Uint8Array, report: Report): Promise<Uint8Array> {
  const writer = Writer.versioned().u32(packId(report.reporter)).u32(packId(report.subject));
  writePlace(writer.oneOf(REPORT_REASONS, report.reason).u48(report.time), report.place).flag(!!report.backing);
  if (report.backing) writer.bytes(encodeOrigin(report.backing));
  const body = writer.finish();
  return concatBytes(body, (await signAs(signer, 'report', authority, body)).signature);
}

/** Decodes a report. Neither signature is verified yet. */
export function decodeReport(input: Uint8Array): SignedReport {
  const bytes = copyBytes(input);
  return decode(bytes, 'report', (reader) => {
    const report = {
      reporter: unpackId(reader.version().u32()),
      subject: unpackId(reader.u32()),
      reason: reader.oneOf(REPORT_REASONS),
      time: reader.u48(),
      place: readPlace(reader),
      backing: reader.flag() ? readOrigin(reader) : undefined,
      bytes,
    };
    reader.bytes(SIGNATURE_BYTES);
    return report;
  });
}

/** Whether the holder of `reporterKey` signed this report. */
export function isSignedByReporter(
  crypto: CryptoProvider,
  authority: Uint8Array,
  { bytes }: Pick<SignedReport, 'bytes'>,
  reporterKey: Uint8Array,
): boolean {
  const body = bytes.subarray(0, -SIGNATURE_BYTES);
  return !!verifyFrom(crypto, reporterKey, 'report', authority, body, bytes.subarray(-SIGNATURE_BYTES));
}

/**
 * Whether the vehicle's own signature backs a report: it signed a statement to this very RSU at the time of the
 * report. One statement can therefore not be passed from RSU to RSU, nor brought up again later.
 */
export function isBacked(
  crypto: CryptoProvider,
  authority: Uint8Array,
  report: Report,
  subjectKey: Uint8Array,
): boolean {
  if (!report.backing) return false;
  const { statement, signature } = report.backing;
  return (
    !isConsent(authority, statement) &&
    statement.initiator === report.subject &&
    statement.responder === report.reporter &&
    Math.abs(statement.time - report.time) <= CLOCK_TOLERANCE &&
    !!verifyFrom(crypto, subjectKey, 'statement', authority, encodeStatement(statement), signature)
  );
}
