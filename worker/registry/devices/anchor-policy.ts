import { eq, sql } from 'drizzle-orm';
import type { AnchorPolicy, AnchorPolicyRequest } from '../../../protocol/api/anchors.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import { RENEWAL_PERIOD } from '../../../protocol/enrolment/schedule.ts';
import { ANCHOR_POLICY_REUSE } from '../../limits.ts';
import type { Database } from '../database.ts';
import { audit, settings } from '../schema.ts';

const USUAL: AnchorPolicy = { required: false, renewalSeconds: RENEWAL_PERIOD.usual / SECOND };
const recent = new WeakMap<Database, { readonly policy: AnchorPolicy; readonly until: number }>();

/** The anchor policy in force. */
export async function readAnchorPolicy(db: Database): Promise<AnchorPolicy> {
  const row = await db.select().from(settings).where(eq(settings.name, 'anchors')).get();
  const policy = { ...USUAL, ...(row && (JSON.parse(row.value) as Partial<AnchorPolicy>)) };
  recent.set(db, { policy, until: Date.now() + ANCHOR_POLICY_REUSE });
  return policy;
}

/** The anchor policy, from this isolate's memory if that is recent, so that the public routes seldom ask D1. */
export async function recentAnchorPolicy(db: Database): Promise<AnchorPolicy> {
  const kept = recent.get(db);
  return kept && Date.now() < kept.until ? kept.policy : readAnchorPolicy(db);
}

/** Changes the anchor policy. Devices without an anchor that are registered already stay. */
export async function writeAnchorPolicy(
  db: Database,
  actor: string,
  { note, ...changed }: AnchorPolicyRequest,
): Promise<AnchorPolicy> {
  const value = JSON.stringify(changed);
  await db.batch([
    db
      .insert(settings)
      .values({ name: 'anchors', value })
      .onConflictDoUpdate({ target: settings.name, set: { value: sql`json_patch(value, ${value})` } }),
    db.insert(audit).values({ time: Date.now(), actor, action: 'set-anchor-policy', detail: value, note }),
  ]);
  return readAnchorPolicy(db);
}

/** Refuses a device without an anchor, if the policy says so. */
export async function demandAnchorsOptional(db: Database, remedy: string): Promise<void> {
  if (!(await readAnchorPolicy(db)).required) return;
  throw new SakmpError('anchor-required', `This RTA takes only devices that have an anchor. ${remedy}`);
}
