import { and, between, eq, isNull, or, sql } from 'drizzle-orm';
import type { ExplainedPolicy, Policy } from '../../../protocol/api/reports.ts';
import { type DeviceId, packId } from '../../../protocol/core/ids.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import type { Database } from '../database.ts';
import { audit, devices, reports, settings } from '../schema.ts';

type Threshold = Extract<Policy, { mode: 'threshold' }>;

function riskOf(policy: Policy): string {
  if (policy.mode === 'review') return 'A misbehaving vehicle keeps its key until an operator acts on its reports.';
  const rsus = policy.rsus === 1 ? 'one RSU' : `${policy.rsus} RSUs`;
  return policy.countUnbacked
    ? `Anyone with a radio can get any vehicle revoked by failing a handshake in its name at ${rsus}.`
    : `Whoever controls ${rsus}, or relays a vehicle's handshakes to ${rsus} far away, can get an honest vehicle revoked.`;
}

/** A policy with the sentence that says what it risks. */
export function explainPolicy(policy: Policy): ExplainedPolicy {
  return { ...policy, risk: riskOf(policy) };
}

/** The policy in force. */
export async function readPolicy(db: Database): Promise<Policy> {
  const row = await db.select().from(settings).where(eq(settings.name, 'policy')).get();
  return row ? (JSON.parse(row.value) as Policy) : { mode: 'review' };
}

/** Sets the policy. It revokes nobody by itself: a vehicle is judged when a report on it arrives. */
export async function writePolicy(
  db: Database,
  actor: string,
  policy: Policy,
  note: string | undefined,
): Promise<void> {
  const value = JSON.stringify(policy);
  await db.batch([
    db.insert(settings).values({ name: 'policy', value }).onConflictDoUpdate({ target: settings.name, set: { value } }),
    db.insert(audit).values({ time: Date.now(), actor, action: 'set-policy', detail: value, note }),
  ]);
}

/**
 * Whether some window that contains `time` holds enough RSUs' open reports on this device. Windows run on the reports'
 * own times, since an outage delays their upload. A report stops counting when its RSU loses the key that signed it,
 * other than to one scheduled renewal.
 */
export async function meetsThreshold(
  db: Database,
  { rsus, windowSeconds, countUnbacked }: Threshold,
  { subject, time }: { readonly subject: DeviceId; readonly time: number },
): Promise<boolean> {
  const window = windowSeconds * SECOND;
  // Of each RSU's reports, only the nearest on either side of `time` can matter.
  const nearest = await db
    .select({
      before: sql<number | null>`max(iif(${reports.time} <= ${time}, ${reports.time}, null))`,
      after: sql<number | null>`min(iif(${reports.time} >= ${time}, ${reports.time}, null))`,
    })
    .from(reports)
    .innerJoin(devices, eq(devices.id, reports.reporter))
    .where(
      and(
        eq(reports.subject, packId(subject)),
        between(reports.time, time - window, time + window),
        eq(reports.status, 'open'),
        isNull(reports.misplaced),
        countUnbacked ? undefined : eq(reports.backed, true),
        eq(devices.status, 'active'),
        or(eq(devices.key, reports.reporterKey), eq(devices.formerKey, reports.reporterKey)),
      ),
    )
    .groupBy(reports.reporter);
  const reportersFrom = (start: number): number =>
    nearest.filter(({ before, after }) => (before ?? -Infinity) >= start || (after ?? Infinity) <= start + window)
      .length;
  return nearest.some(({ before }) => reportersFrom(before ?? time) >= rsus);
}
