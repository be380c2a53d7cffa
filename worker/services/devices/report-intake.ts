import { hexToBytes } from '@noble/hashes/utils.js';
import { sql } from 'drizzle-orm';
import { positionOf } from '../../../protocol/api/fields.ts';
import { EMPTY } from '../../../protocol/core/bytes.ts';
import { type ErrorCode, SakmpError } from '../../../protocol/core/errors.ts';
import { kindOf, packId } from '../../../protocol/core/ids.ts';
import { CLOCK_TOLERANCE, MINUTE } from '../../../protocol/core/limits.ts';
import { distance, toPosition } from '../../../protocol/core/place.ts';
import { fromText, toText } from '../../../protocol/core/text.ts';
import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { decodePseudonymReport, isPseudonymReport } from '../../../protocol/pass/report.ts';
import { decodeReport, isBacked, isSignedByReporter, type SignedReport } from '../../../protocol/revocation/report.ts';
import { MISPLACED_BEYOND, REPORT_ALLOWANCE } from '../../limits.ts';
import type { Rta } from '../../platform/deployment.ts';
import { RateLimited } from '../../platform/problem.ts';
import type { Database } from '../../registry/database.ts';
import { spend } from '../../registry/devices/allowances.ts';
import { type DeviceRow, findDevices } from '../../registry/devices/devices.ts';
import { meetsThreshold, readPolicy } from '../../registry/reports/policy.ts';
import { filePseudonym } from '../../registry/reports/pseudonyms.ts';
import { reports } from '../../registry/schema.ts';
import { revokeReported } from './status-change.ts';
import type { TicketHolder } from './tickets.ts';

/** What became of one uploaded report. */
export type ReportResult = { outcome: 'accepted' | 'duplicate' } | { outcome: 'refused'; code: ErrorCode };

// Everything uploaded counts, valid or not, because it is the checking that costs.
async function spendAllowance(db: Database, rsu: TicketHolder, count: number): Promise<void> {
  const wait = await spend(db, `reports ${rsu.id}`, REPORT_ALLOWANCE, count);
  if (wait === 0) return;
  const { most, period } = REPORT_ALLOWANCE;
  throw new RateLimited(
    `${rsu.id} may upload ${most} reports in ${period / MINUTE} minutes. Keep these and send them later.`,
    wait,
  );
}

/** `formerKey` is the RSU's before its last scheduled renewal, under which a report may have waited. */
function faultIn(
  { authority }: Rta,
  rsu: TicketHolder,
  formerKey: string | null | undefined,
  report: SignedReport,
): ErrorCode | undefined {
  if (report.reporter !== rsu.id) return 'forbidden';
  if (report.subject === rsu.id) return 'invalid-request';
  if (report.time > Date.now() + CLOCK_TOLERANCE) return 'clock-skew';
  return signatureFault(authority, [rsu.key, formerKey], report);
}

function signatureFault(
  authority: Uint8Array,
  keys: readonly (string | null | undefined)[],
  report: { bytes: Uint8Array },
): ErrorCode | undefined {
  return keys.some((key) => key && isSignedByReporter(nobleCrypto, authority, report, hexToBytes(key)))
    ? undefined
    : 'bad-signature';
}

async function takePseudonym(
  rta: Rta,
  rsu: TicketHolder,
  formerKey: string | null | undefined,
  bytes: Uint8Array,
): Promise<ReportResult> {
  try {
    const report = decodePseudonymReport(bytes);
    const code = report.reporter === rsu.id ? signatureFault(rta.authority, [rsu.key, formerKey], report) : 'forbidden';
    return code
      ? { outcome: 'refused', code }
      : { outcome: (await filePseudonym(rta, report)) ? 'accepted' : 'duplicate' };
  } catch (error) {
    if (error instanceof SakmpError) return { outcome: 'refused', code: error.code };
    throw error;
  }
}

/**
 * The metres between an out-of-range report's place and its RSU's registered position, if that is far. An RSU that is
 * wrong about where it stands finds honest vehicles out of range, so the policy ignores such a report.
 */
function misplacement({ reason, place }: SignedReport, reporter: DeviceRow | undefined): number | null {
  const registered = reporter && positionOf(reporter.lat, reporter.lon);
  if (reason !== 'out-of-range' || !place || !registered) return null;
  // No height is registered.
  const metres = Math.round(distance({ ...toPosition(place), alt: 0 }, registered));
  return metres > MISPLACED_BEYOND ? metres : null;
}

/** Stores a verified report. False if it was there already. */
async function file(
  { db, authority }: Rta,
  rsu: TicketHolder,
  report: SignedReport,
  subject: DeviceRow,
  misplaced: number | null,
): Promise<boolean> {
  const signer = [subject.key, subject.formerKey].find(
    (key) => key && isBacked(nobleCrypto, authority, report, hexToBytes(key)),
  );
  const backed = !!signer;
  // A report that waited in a queue while its subject was given a new key is about the old one, unless an anchor
  // vouches that both are one holder's.
  const since = subject.heldSince ?? subject.changed;
  const predatesKey = !backed && since > subject.enrolled && report.time < since;
  const inUse = sql`(select status in ('active', 'suspended') and (key = ${subject.key} or held_since = ${since}) from devices where id = ${subject.id})`;
  const inserted = await db
    .insert(reports)
    .values({
      status: predatesKey ? 'lapsed' : sql`iif(${inUse}, 'open', 'lapsed')`,
      reporter: packId(rsu.id),
      reporterKey: rsu.key,
      subject: subject.id,
      subjectKey: signer ?? subject.key,
      reason: report.reason,
      backed,
      time: report.time,
      received: Date.now(),
      evidence: toText(report.bytes),
      misplaced,
    })
    .onConflictDoNothing()
    .returning({ id: reports.id });
  return inserted.length > 0;
}

/**
 * Verifies and files an RSU's reports, and revokes a vehicle if the policy says so. A bad report is refused in its
 * result. Throws `rate-limited`, and what {@link publish} does.
 */
export async function takeReports(rta: Rta, rsu: TicketHolder, texts: readonly string[]): Promise<ReportResult[]> {
  const { db } = rta;
  await spendAllowance(db, rsu, texts.length);
  const uploads = texts.map((text) => attempt(() => fromText(text, 'report')) ?? EMPTY);
  const decoded = uploads.map((bytes) => attempt(() => decodeReport(bytes)));
  const subjectIds = decoded.flatMap((report) => report?.subject ?? []);
  const [subjects, policy] = await Promise.all([findDevices(db, [rsu.id, ...subjectIds]), readPolicy(db)]);

  const take = async (report: SignedReport | undefined): Promise<ReportResult> => {
    if (!report) return { outcome: 'refused', code: 'malformed' };
    const code = faultIn(rta, rsu, subjects.get(rsu.id)?.formerKey, report);
    const subject = subjects.get(report.subject);
    if (code || !subject) return { outcome: 'refused', code: code ?? 'not-found' };
    const fresh = await file(rta, rsu, report, subject, misplacement(report, subjects.get(rsu.id)));
    // A duplicate is judged too: its first upload may have died between filing and revoking.
    // Reports on RSUs are always left to an operator, or a few captured RSUs could take down all the others.
    // So is a suspended vehicle: the policy must not make an operator's hold final.
    const { key } = subject;
    if (
      policy.mode === 'threshold' &&
      kindOf(report.subject) === 'vehicle' &&
      subject.status !== 'suspended' &&
      (await meetsThreshold(db, policy, report))
    ) {
      const note = `Reported by at least ${policy.rsus} RSU(s) within ${policy.windowSeconds} s, last by ${rsu.id}.`;
      await revokeReported(rta, { id: report.subject, key }, { actor: 'policy', note });
    }
    return { outcome: fresh ? 'accepted' : 'duplicate' };
  };
  const results: ReportResult[] = [];
  for (const [at, bytes] of uploads.entries()) {
    results.push(
      await (isPseudonymReport(bytes)
        ? takePseudonym(rta, rsu, subjects.get(rsu.id)?.formerKey, bytes)
        : take(decoded[at])),
    );
  }
  return results;
}
