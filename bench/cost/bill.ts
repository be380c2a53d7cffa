import { BUCKET_SLOTS, SECOND } from '../../protocol/core/limits.ts';
import { RETENTION } from '../../worker/limits.ts';
import { type Figures, rounded } from '../rig/measure.ts';
import { type Counts, countsOf } from './meter.ts';
import { OPERATIONS } from './operations.ts';
import { MONTH, type Plan, type Traffic, trafficOf } from './plan.ts';
import type { Sizes } from './stage.ts';

/** The counts of one of each operation. */
export type Measured = Record<keyof typeof OPERATIONS, Counts>;

const [MILLION, GB] = [1e6, 1e9];
const SUBSCRIPTION = 5;
const MESSAGES_A_REQUEST = 20;
const OBJECT_GB = 0.128;
/** For D1 and for each object. */
const STORAGE_LIMIT = 10 * GB;
/** Cloudflare gives an indexed read "less than a millisecond", and a write "several". */
const D1_MS = { read: 1, write: 5 };

/** The Workers Paid plan: what a month includes, and the dollars for each million, or each GB, beyond that. */
const PRICES = {
  requests: { included: 10 * MILLION, each: 0.3 / MILLION },
  cpuMs: { included: 30 * MILLION, each: 0.02 / MILLION },
  logLines: { included: 20 * MILLION, each: 0.6 / MILLION },
  d1RowsRead: { included: 25_000 * MILLION, each: 0.001 / MILLION },
  d1RowsWritten: { included: 50 * MILLION, each: 1 / MILLION },
  d1Storage: { included: 5 * GB, each: 0.75 / GB },
  objectRequests: { included: MILLION, each: 0.15 / MILLION },
  objectGbSeconds: { included: 400_000, each: 12.5 / MILLION },
  objectRowsRead: { included: 25_000 * MILLION, each: 0.001 / MILLION },
  objectRowsWritten: { included: 50 * MILLION, each: 1 / MILLION },
  objectStorage: { included: 5 * GB, each: 0.2 / GB },
};
type Use = Partial<Record<keyof typeof PRICES, number>>;

function billed(counts: Counts): Use {
  const { requests, cpuMs, logLines, d1RowsRead, d1RowsWritten } = counts;
  return {
    ...{ requests, cpuMs, logLines, d1RowsRead, d1RowsWritten },
    objectRequests: counts.objectCalls + counts.alarms + counts.socketMessages / MESSAGES_A_REQUEST,
    objectGbSeconds: (counts.objectMs / SECOND) * OBJECT_GB,
    objectRowsRead: counts.objectRowsRead + counts.treeRowsRead,
    objectRowsWritten: counts.objectRowsWritten + counts.treeRowsWritten,
  };
}

function priced(use: Use, hasAllowance: boolean): [string, number][] {
  return Object.entries(PRICES).map(([name, { included, each }]) => [
    name,
    Math.max(0, (use[name as keyof Use] ?? 0) - (hasAllowance ? included : 0)) * each,
  ]);
}

const sumOf = (lines: [string, number][]): number => lines.reduce((sum, [, dollars]) => sum + dollars, 0);
const inCents = (lines: [string, number][]): Figures =>
  Object.fromEntries(lines.map(([name, dollars]) => [name, Math.round(dollars * 100) / 100]));
const levelsOf = (slots: number): number => 1 + Math.ceil(Math.log2(slots / BUCKET_SLOTS));

/** A month of one operation. A tree's rows grow with its height, and a hub's messages with its sockets. */
function monthOf(name: keyof Measured, measured: Measured, sizes: Sizes, traffic: Traffic): Counts {
  const times = OPERATIONS[name].perMonth(traffic);
  // Renewals are measured in the directory of RSUs, and priced at the height of that of vehicles.
  const height =
    levelsOf(traffic.vehicles) / levelsOf(name === 'renewal' ? sizes.many + sizes.sockets : sizes.vehicles);
  const crowd = name === 'pushAtHub' ? traffic.rsus / traffic.hubs / sizes.sockets : 1;
  const scale: Partial<Counts> = { treeRowsRead: height, treeRowsWritten: height, socketMessages: crowd };
  return countsOf((counted) => measured[name][counted] * times * (scale[counted] ?? 1));
}

/** What a month of a plan costs after its first year, and how near it comes to the platform's limits. */
export function billOf(plan: Plan, measured: Measured, sizes: Sizes): Figures & { readonly dollars: number } {
  const traffic = trafficOf(plan);
  const months = (Object.keys(measured) as (keyof Measured)[]).map(
    (name) => [name, monthOf(name, measured, sizes, traffic)] as const,
  );
  const total = countsOf((counted) => months.reduce((sum, [, counts]) => sum + counts[counted], 0));
  const { importedVehicle, prunedToken } = measured;
  const waitingTokens = (-prunedToken.d1Bytes * traffic.replaced * RETENTION.enrolmentTokens) / MONTH;
  const d1Start = (plan.vehicles + plan.rsus) * importedVehicle.d1Bytes + waitingTokens;
  const directoryStart = (plan.vehicles + plan.rsus) * importedVehicle.directoryBytes;
  const neverIdle = (((plan.hubs + 2 * (1 + traffic.copies)) * MONTH) / SECOND) * OBJECT_GB;
  const use = {
    ...billed(total),
    d1Storage: d1Start + 12 * total.d1Bytes,
    objectStorage: (1 + traffic.copies) * (directoryStart + 12 * total.directoryBytes),
  };
  const lines = priced({ ...use, objectGbSeconds: Math.min(use.objectGbSeconds ?? 0, neverIdle) }, true);
  const perSecond = (count: number): number => rounded((count * SECOND) / MONTH);
  const d1Ms = total.d1Writes * D1_MS.write + (total.d1Queries - total.d1Writes) * D1_MS.read;
  return {
    dollars: Math.ceil(SUBSCRIPTION + sumOf(lines)),
    neverIdleDollars: Math.ceil(SUBSCRIPTION + sumOf(priced({ ...use, objectGbSeconds: neverIdle }, true))),
    byPrice: inCents(lines),
    // Before what the plan includes, and without storage.
    byOperation: inCents(months.map(([name, counts]) => [name, sumOf(priced(billed(counts), false))])),
    perSecond: {
      versions: perSecond(traffic.versions),
      requests: perSecond(total.requests),
      d1Queries: perSecond(total.d1Queries),
      objectCalls: perSecond(total.objectCalls),
      messagesAtHub: perSecond(total.socketMessages / plan.hubs),
    },
    d1BusyShare: rounded(d1Ms / MONTH),
    d1StartGB: rounded(d1Start / GB),
    d1GrowthGBAYear: rounded((12 * total.d1Bytes) / GB),
    d1FullAfterYears: rounded((STORAGE_LIMIT - d1Start) / (12 * total.d1Bytes)),
    directoryFullAfterYears: rounded((STORAGE_LIMIT - directoryStart) / (12 * total.directoryBytes)),
  };
}
