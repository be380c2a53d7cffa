import { desc, eq, type SQL, sql } from 'drizzle-orm';
import { isoTime } from '../../../protocol/api/fields.ts';
import type { Overview } from '../../../protocol/api/status.ts';
import type { RevocationReason } from '../../../protocol/api/terms.ts';
import { type DeviceId, deviceId, KINDS, kindOf, unpackId } from '../../../protocol/core/ids.ts';
import { COUNTED_REPORTS, PLOTTED_VERSIONS, RECENT_REVOCATIONS } from '../../limits.ts';
import { clonesIn, spreadTime, surveyHubs } from '../../objects/clients/hubs.ts';
import type { Census } from '../../platform/contracts/hub.ts';
import { hasSlot, type SlotSet, slotsIn, unionOf } from '../../platform/contracts/slot-set.ts';
import type { Rta } from '../../platform/deployment.ts';
import { causeOf, log } from '../../platform/log.ts';
import type { Database } from '../../registry/database.ts';
import { audit, changes, devices } from '../../registry/schema.ts';
import { statusOf } from './status.ts';
import { warningsOf } from './warnings.ts';

type Untimed<Item> = Omit<Item, 'milliseconds'>;

async function recentRevocations(db: Database): Promise<Untimed<Overview['recentRevocations'][number]>[]> {
  const { time, actor } = audit;
  const [reason, version] = [sql<RevocationReason>`${audit.reason}`, sql<number>`${audit.version}`];
  const action = sql<'revoke' | 'suspend'>`${audit.action}`;
  // One walk of the index for each action, since SQLite would sort all the entries of both.
  const latest = (name: string): SQL =>
    sql`select * from (select id from audit where action = ${name} order by id desc limit ${RECENT_REVOCATIONS})`;
  const rows = await db
    .select({ id: devices.id, label: devices.label, plate: devices.plate, time, actor, action, reason, version })
    .from(audit)
    .innerJoin(devices, eq(devices.id, audit.device))
    .where(sql`${audit.id} in (${latest('revoke')} union all ${latest('suspend')})`)
    .orderBy(desc(audit.id))
    .limit(RECENT_REVOCATIONS);
  return rows.map((row) => ({ ...row, id: unpackId(row.id), time: isoTime(row.time) }));
}

async function recentChanges(db: Database): Promise<Untimed<Overview['propagationTimes'][number]>[]> {
  const { kind, version, time, count } = changes;
  const ofKinds = KINDS.map((each) =>
    db
      .select({ kind, version, time, entries: count })
      .from(changes)
      .where(eq(kind, each))
      .orderBy(desc(version))
      .limit(PLOTTED_VERSIONS),
  );
  const rows = (await Promise.all(ofKinds))
    .flat()
    .sort((one, other) => one.time - other.time || one.version - other.version);
  return rows.map((row) => ({ ...row, time: isoTime(row.time) }));
}

/** How many of the `live` RSUs are in each state. */
export function countStates(live: SlotSet, censuses: readonly Census[]): Overview['feed'] {
  const connected = unionOf(censuses.map((census) => census.connected));
  const current = unionOf(censuses.map((census) => census.current));
  const counts = { online: 0, lagging: 0, offline: 0 };
  for (const slot of slotsIn(live)) {
    if (hasSlot(current, slot)) counts.online++;
    else counts[hasSlot(connected, slot) ? 'lagging' : 'offline']++;
  }
  return counts;
}

/** The open reports, counted only so far. */
export async function countOpenReports(db: Database): Promise<number> {
  const query = sql`select count(*) as open from (select 1 from reports where status = 'open' limit ${COUNTED_REPORTS})`;
  return (await db.get<{ open: number }>(query)).open;
}

/** What an operator looks at first. It reads a fixed number of rows from D1, and two bits an RSU from each hub. */
export async function overviewOf(rta: Rta): Promise<Overview> {
  const { db, env } = rta;
  const [status, revocations, versions, openReports] = await Promise.all([
    statusOf(rta),
    recentRevocations(db),
    recentChanges(db),
    countOpenReports(db),
  ]);
  const timed = [...revocations.map(({ id, version }) => ({ kind: kindOf(id as DeviceId), version })), ...versions];
  const newest = { vehicle: status.vehicles.version, rsu: status.rsus.version };
  const now = Date.now();
  const warnings = warningsOf(status, now);
  // A hub in trouble must not take the rest of this page with it: that is when it is needed.
  const survey = await surveyHubs(env, (hub) => hub.census(newest, timed)).catch((error: unknown) => {
    log('warn', 'census-failed', { cause: causeOf(error) });
    const message = "The hubs did not answer, so the RSUs' state is not known. If this lasts, see the RTA's log.";
    warnings.push({ code: 'hubs-unreachable', message });
  });
  const clones = (survey ? clonesIn(survey.live, survey.answers) : []).map((slot) => deviceId('rsu', slot));
  if (clones.length > 0) {
    const message = `Possible clone: two devices are using the key of ${clones.join(', ')}. If a folder was copied, stop one and enrol it anew. If not, the key is stolen: revoke it.`;
    warnings.push({ code: 'possible-clone', message });
  }
  const epochs = survey?.answers.flatMap(({ keyEpoch }) => (keyEpoch && keyEpoch < Infinity ? [keyEpoch] : [])) ?? [];
  const withSpread = <Item extends { time: string }>(
    item: Item,
    at: number,
  ): Item & { milliseconds: number | null } => ({
    ...item,
    milliseconds: spreadTime(Date.parse(item.time), survey?.answers.map(({ arrivals }) => arrivals[at]) ?? []),
  });
  return {
    ...status,
    now: isoTime(now),
    feed: survey ? countStates(survey.live, survey.answers) : null,
    hubsKeyEpoch: epochs.length > 0 ? Math.min(...epochs) : null,
    clones,
    openReports,
    recentRevocations: revocations.map(withSpread),
    propagationTimes: versions
      .map((change, at) => withSpread(change, revocations.length + at))
      .flatMap(({ milliseconds, ...change }) => (milliseconds === null ? [] : { ...change, milliseconds }))
      .slice(-PLOTTED_VERSIONS),
    warnings,
  };
}
