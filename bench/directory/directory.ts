import { loadavg } from 'node:os';
import { type Figures, progress, type Run, ratio, rounded, type Summary } from '../rig/measure.ts';
import { draw } from '../rig/plot.ts';
import { Rig } from '../rig/rig.ts';
import { Holder } from './device.ts';
import { Filler } from './filler.ts';

/** Entries that are added after each size, so that the device catches up by deltas of the largest kind. */
const IMPORTED = 40_000;

interface Measured extends Figures {
  readonly size: number;
  readonly memoryBytesPerEntry: number;
  readonly diskBytesPerEntry: number;
  readonly snapshotRatio: number;
  readonly verifyMs: Summary;
  readonly bareRootMs: Summary;
  readonly startUpMs: Summary;
  readonly fullStartUpMs: Summary;
  readonly startUpSpeedup: number;
  readonly deltaMs: Summary;
  readonly longestBlockMs: Record<string, number>;
}

async function measure(rig: Rig, filler: Filler, size: number, key: Uint8Array, tiny: boolean): Promise<Measured> {
  progress(`Filling the ${filler.kind} directory to ${size}`);
  const revocable = await filler.grow(size, tiny ? 2 : 100);
  progress('Measuring');
  const rounds = tiny || size > 2_000_000 ? 1 : size > 200_000 ? 5 : 15;
  const holder = new Holder(rig, filler, key);
  const figures = {
    size,
    ...(await holder.snapshot(rounds)),
    deltaMs: await holder.deltas(revocable),
    ...(await holder.startUp(rounds)),
    ...(await holder.reads(tiny ? 10 : 2000)),
    ...(await holder.footprint()),
  };
  await filler.grow(size + (tiny ? 100 : IMPORTED), 1);
  return { ...figures, catchUpMs: await holder.catchUp(), longestBlockMs: holder.blocks };
}

/** What a directory costs the device that holds it, as the directory grows. */
export function directory({ tiny, plots, size: largest = tiny ? 10_000 : 1_000_000 }: Run): Promise<Figures> {
  const smaller = tiny ? [5000] : [10_000, 100_000, 1_000_000].filter((size) => size + 2 * IMPORTED < largest);
  const rsuCount = tiny ? 5000 : 100_000;
  return Rig.with(async (rig) => {
    const vehicles = new Filler(rig, 'vehicle', largest + IMPORTED);
    const rsus = new Filler(rig, 'rsu', rsuCount + IMPORTED);
    const [vehicleKey, rsuKey] = [await vehicles.register(), await rsus.register()];
    const onRsu: Measured[] = [];
    for (const size of [...smaller, largest]) onRsu.push(await measure(rig, vehicles, size, rsuKey, tiny));
    const onVehicle = await measure(rig, rsus, rsuCount, vehicleKey, tiny);

    const curve = (name: 'verifyMs' | 'bareRootMs' | 'startUpMs' | 'deltaMs'): [number, number][] =>
      onRsu.map((figures) => [figures.size, figures[name].median]);
    await draw(plots, 'directory', {
      title: "An RSU's time on the vehicle directory",
      x: { label: 'vehicles', log: true },
      y: { label: 'milliseconds', log: true },
      series: {
        'verify a snapshot': curve('verifyMs'),
        'bare Merkle root': curve('bareRootMs'),
        'start from disk': curve('startUpMs'),
        'apply and store a delta': curve('deltaMs'),
      },
    });
    const [first, last] = [onRsu[0], onRsu.at(-1)] as [Measured, Measured];
    const { memoryBytesPerEntry, diskBytesPerEntry, snapshotRatio } = last;
    return {
      bytesPerEntry: Math.max(memoryBytesPerEntry, diskBytesPerEntry),
      memoryBytesPerEntry,
      diskBytesPerEntry,
      deltaGrowth: ratio(last.deltaMs, first.deltaMs),
      snapshotRatio,
      startUpSpeedup: last.startUpSpeedup,
      longestBlockMs: Math.max(...[...onRsu, onVehicle].flatMap(({ longestBlockMs }) => Object.values(longestBlockMs))),
      vehiclesOnRsu: Object.fromEntries(onRsu.map(({ size, ...figures }) => [size, figures])),
      rsusOnVehicle: onVehicle,
      load: rounded(loadavg()[0] as number),
    };
  });
}
