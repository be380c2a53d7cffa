import { setTimeout as sleep } from 'node:timers/promises';
import { fetchNonce } from '../../client/device/uplink/identity/anchor/calls.ts';
import { SCHEDULE_REUSE } from '../../client/device/uplink/limits.ts';
import type { Obu } from '../../client/index.ts';
import { DAY, HEARTBEAT, HOUR, MAX_PARCEL_ENTRIES, MINUTE, PIECE_SLOTS, SECOND } from '../../protocol/core/limits.ts';
import { DRAIN_INTERVAL, LEASE, RETENTION } from '../../worker/limits.ts';
import type { Part } from './meter.ts';
import { MONTH, type Traffic } from './plan.ts';
import type { Stage } from './stage.ts';

/** One kind of work that the RTA is paid for. */
export interface Operation {
  /** Whose use is counted, if not everyone's. Hubs and copies multiply, so their share of a version stands apart. */
  readonly parts?: readonly Part[];
  /** How often it happens to a fleet in a month. */
  perMonth(traffic: Traffic): number;
  /** What it needs first, which is not counted. */
  prepare?(stage: Stage): Promise<unknown>;
  /** Does it, and gives how many times. */
  run(stage: Stage): Promise<number>;
}

async function repeat(count: number, step: (at: number) => Promise<unknown>): Promise<number> {
  for (let at = 0; at < count; at++) await step(at);
  return count;
}

async function eachVehicle({ vehicles }: Stage, step: (vehicle: Obu) => Promise<unknown>): Promise<number> {
  for (const vehicle of vehicles) await step(vehicle);
  return vehicles.length;
}

const freshen = (stage: Stage): Promise<void> => stage.freshen();
const reads = ({ vehicleSyncs, rsuSyncs }: Traffic): number => vehicleSyncs + rsuSyncs;
/** Of each directory, when no change stands in for one. */
const HEARTBEATS = MONTH / (HEARTBEAT - DRAIN_INTERVAL);

async function beat({ meter }: Stage): Promise<number> {
  await meter.skip(HEARTBEAT);
  await meter.fire('alarms');
  return 2;
}

async function prune({ meter, sizes }: Stage, after: number): Promise<number> {
  await meter.skip(after);
  await meter.fire('cron');
  return sizes.many;
}

async function readBoth(stage: Stage): Promise<void> {
  for (const directory of ['vehicles', 'rsus']) await stage.read(`${directory}/head`);
}

/** In the order in which they run. Those that set the RTA's clock forward come last, since devices keep the real one. */
export const OPERATIONS = {
  importedVehicle: {
    perMonth: () => 0,
    run: (stage) => stage.importVehicles().then(() => stage.sizes.vehicles),
  },
  enrolment: {
    perMonth: ({ replaced }) => replaced,
    run: (stage) => repeat(stage.sizes.many, () => stage.enrolVehicle()),
  },
  retirement: {
    perMonth: ({ replaced }) => replaced,
    run: (stage) => repeat(stage.sizes.many, () => stage.remove('retire')),
  },
  revocation: {
    perMonth: ({ revoked }) => revoked,
    run: (stage) => repeat(stage.sizes.many, () => stage.remove('revoke')),
  },
  renewal: {
    perMonth: ({ renewals }) => renewals,
    run: (stage) => repeat(stage.sizes.many, (slot) => stage.renew(slot)),
  },
  renewalSchedule: {
    perMonth: ({ rsus, anchoredVehicles }) => ((rsus + anchoredVehicles) * MONTH) / SCHEDULE_REUSE,
    run: (stage) => repeat(stage.sizes.many, () => fetchNonce(stage.caller(0).http)),
  },
  // Each vehicle has all of those removals and renewals to catch up on.
  vehicleSync: {
    perMonth: ({ vehicleSyncs }) => vehicleSyncs,
    prepare: freshen,
    run: (stage) => eachVehicle(stage, (vehicle) => vehicle.sync()),
  },
  // Priced as a whole day's at each sync, though a sync fetches only those that are missing.
  dayOfPasses: {
    perMonth: ({ hasPseudonyms, vehicleSyncs }) => (hasPseudonyms ? vehicleSyncs : 0),
    prepare: freshen,
    run: (stage) => eachVehicle(stage, (vehicle) => stage.fetchPasses(vehicle)),
  },
  rsuSync: {
    perMonth: ({ rsuSyncs }) => rsuSyncs,
    prepare: freshen,
    run: ({ sizes, rsu }) => repeat(sizes.many, () => rsu.sync()),
  },
  // What a vehicle asks for next when the RSU directory has changed by more than a sync carries.
  longDelta: {
    perMonth: ({ rsuVersions, vehicles, vehicleSyncs }) =>
      (rsuVersions * vehicles) / vehicleSyncs > MAX_PARCEL_ENTRIES ? vehicleSyncs : 0,
    prepare: freshen,
    run: (stage) => repeat(stage.sizes.many, () => stage.read('rsus/delta?from=2')),
  },
  snapshotPiece: {
    perMonth: ({ replaced, vehicles, rsus }) =>
      (replaced * (rsus + (vehicles * rsus) / (vehicles + rsus))) / PIECE_SLOTS,
    prepare: freshen,
    run: (stage) => repeat(stage.sizes.many, () => stage.caller(0).piece('rsu', 0)),
  },
  // The copy's read stands for its own call to the sequencer, which is the one that it adds.
  versionAtCopy: {
    parts: ['copy'],
    perMonth: (traffic) => Math.min(traffic.versions * traffic.copies, 2 * reads(traffic)),
    run: (stage) =>
      repeat(stage.sizes.few, async () => {
        await stage.remove('revoke');
        await stage.read('vehicles/head');
      }),
  },
  connection: {
    perMonth: ({ connections }) => connections,
    prepare: freshen,
    run: (stage) => repeat(stage.sizes.sockets, () => stage.connect()),
  },
  pushAtHub: {
    parts: ['hub'],
    perMonth: ({ versions, hubs }) => versions * hubs,
    run: (stage) => repeat(stage.sizes.few, () => stage.push().then(() => sleep(SECOND))),
  },
  lease: {
    parts: ['sequencer'],
    perMonth: (traffic) => 2 * Math.min((traffic.copies * MONTH) / LEASE, reads(traffic)),
    run: (stage) => repeat(stage.sizes.few, () => stage.meter.skip(LEASE).then(() => stage.read('rsus/head'))),
  },
  alarm: {
    perMonth: () => (2 * MONTH) / DRAIN_INTERVAL,
    run: async ({ meter, sizes }) => 2 * (await repeat(sizes.few, () => meter.fire('alarms'))),
  },
  cron: {
    perMonth: () => MONTH / MINUTE,
    run: ({ meter, sizes }) => repeat(sizes.few, () => meter.fire('cron')),
  },
  heartbeatAtHub: { parts: ['hub'], perMonth: ({ hubs }) => 2 * HEARTBEATS * hubs, run: beat },
  // With one copy, so the sequencer's share is counted again for each further one.
  heartbeat: {
    parts: ['sequencer', 'copy'],
    perMonth: ({ copies }) => 2 * HEARTBEATS * copies,
    prepare: readBoth,
    run: async (stage) => {
      const beats = await beat(stage);
      await readBoth(stage);
      return beats;
    },
  },
  prunedNonce: { parts: ['worker'], perMonth: ({ replaced }) => replaced, run: (stage) => prune(stage, HOUR) },
  // Each anchored device has two: one from joining, and one from renewing.
  prunedAllowance: {
    parts: ['worker'],
    perMonth: ({ renewals }) => renewals,
    run: async (stage) => 2 * (await prune(stage, DAY)),
  },
  prunedToken: {
    parts: ['worker'],
    perMonth: ({ replaced }) => replaced,
    run: (stage) => prune(stage, RETENTION.enrolmentTokens),
  },
} satisfies Record<string, Operation>;
