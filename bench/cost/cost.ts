import { loadavg } from 'node:os';
import { join } from 'node:path';
import { check, type Figures, progress, type Run, rounded } from '../rig/measure.ts';
import { withStack } from '../rig/stack.ts';
import { billOf, type Measured } from './bill.ts';
import { type Counts, countsOf } from './meter.ts';
import { OPERATIONS, type Operation } from './operations.ts';
import { PLANS } from './plan.ts';
import { type Sizes, Stage } from './stage.ts';

async function measure(stage: Stage): Promise<Measured> {
  const measured: Record<string, Counts> = {};
  await stage.open();
  for (const [name, operation] of Object.entries<Operation>(OPERATIONS)) {
    progress(`Counting ${name}`);
    // In place of the real alarms.
    await stage.meter.fire('alarms');
    await operation.prepare?.(stage);
    let times = 0;
    const counts = await stage.meter.count(operation.parts ?? ['worker', 'sequencer', 'copy', 'hub'], async () => {
      times = await operation.run(stage);
    });
    check(counts.requests + counts.objectCalls + counts.alarms > 0, `the meter saw ${name}`);
    measured[name] = countsOf((counted) => counts[counted] / times);
  }
  return measured as Measured;
}

function shown(counts: Counts): Figures {
  return Object.fromEntries(Object.entries(counts).flatMap(([name, count]) => (count ? [[name, rounded(count)]] : [])));
}

/** Counts what real operations use, and prices a month of them for each plan. */
export async function cost({ tiny }: Run): Promise<Figures> {
  const sizes: Sizes = tiny
    ? { vehicles: 256, sockets: 4, many: 4, few: 1 }
    : { vehicles: 32_000, sockets: 1000, many: 400, few: 10 };
  const measured = await withStack(join(import.meta.dirname, 'metered-worker.js'), 1, (stack) => {
    const stage = new Stage(stack, sizes);
    return measure(stage).finally(() => stage.close());
  });
  const { vehicleSync, rsuSync, dayOfPasses, connection, revocation, pushAtHub } = measured;
  check(revocation.d1RowsWritten > 0 && revocation.treeRowsWritten > 0, 'the meter sees the rows of a revocation');
  check(pushAtHub.socketMessages === sizes.sockets, 'the meter sees one acknowledgement from each socket');
  check(dayOfPasses.d1RowsWritten === 0, 'issuing passes writes nothing to D1');
  const large = billOf(PLANS.large, measured, sizes);
  const small = billOf(PLANS.small, measured, sizes);
  const anchored = billOf(PLANS.anchored, measured, sizes);
  return {
    largeFleetDollars: large.dollars,
    smallFleetDollars: small.dollars,
    anchoredFleetDollars: anchored.dollars,
    pseudonymousFleetDollars: billOf({ ...PLANS.large, hasPseudonyms: true }, measured, sizes).dollars,
    d1QueriesPerSync: Math.max(vehicleSync.d1Queries, rsuSync.d1Queries),
    d1QueriesPerConnection: connection.d1Queries,
    large,
    small,
    anchored,
    each: Object.fromEntries(Object.entries(measured).map(([name, counts]) => [name, shown(counts)])),
    load: rounded(loadavg()[0] as number),
  };
}
