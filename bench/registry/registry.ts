import { execFile } from 'node:child_process';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { StateFolder } from '../../client/cli/core/state-folder.ts';
import { memoryStorage, Rsu } from '../../client/index.ts';
import type { OperatorClient } from '../../client/operator/client.ts';
import { deviceId } from '../../protocol/core/ids.ts';
import { Fleet } from '../rig/fleet.ts';
import { check, type Figures, progress, type Run, ratio, rounded, summarise, timedAsync } from '../rig/measure.ts';
import { openDatabaseFile } from '../rig/workerd.ts';
import { indexedInsert } from './baseline.ts';
import { watchHeaps } from './heap.ts';
import { type CappedRta, importRange, withCappedRta } from './import.ts';
import { Probe } from './probe.ts';

/** Between two revocations during an import. */
const REVOCATION_PAUSE = 500;
/** Vehicles that arrive with each revocation while an RSU syncs, and the most that arrive in all. */
const LATE = { rows: 10, most: 2000 };

function databaseBytes(folder: StateFolder): number {
  const database = openDatabaseFile(folder);
  const row = database.prepare('select page_count * page_size as bytes from pragma_page_count, pragma_page_size').get();
  database.close();
  return row?.bytes as number;
}

/** Repeats `step` for as long as `work` runs. */
async function during<Result>(work: Promise<Result>, step: () => Promise<unknown>): Promise<Result> {
  let isOver = false;
  const repeat = async (): Promise<void> => {
    while (!isOver) await step();
  };
  const ended = work.finally(() => {
    isOver = true;
  });
  return (await Promise.all([ended, repeat()]))[0];
}

/** Rows a second of the whole command on a CSV file: its start, its checking pass and its import. */
async function importCommand(file: string, env: object, fleet: Fleet, from: number, to: number): Promise<number> {
  const rows = [...fleet.chunks(from, to, to - from)].flat().map(({ key, vin, plate }) => `${key},${vin},${plate}`);
  await writeFile(file, ['public key,vin,plate', ...rows].join('\n'));
  const command = [join(import.meta.dirname, '../../bin/sakmp.js'), 'import', file, '--kind', 'vehicle', '--json'];
  const time = await timedAsync(async () => {
    const { stdout } = await promisify(execFile)(process.execPath, command, { env: { ...process.env, ...env } });
    check(JSON.parse(stdout).imported === rows.length, 'the command imported every row');
  });
  return rounded((1000 * rows.length) / time);
}

/** A new RSU takes its snapshot while vehicles are registered and revoked, and must end at the RTA's version. */
async function syncUnderChange(url: string, operator: OperatorClient, fleet: Fleet, probe: Probe): Promise<Figures> {
  const { token } = await operator.createToken({ kind: 'rsu' });
  const [start, before] = [performance.now(), probe.size];
  let [changes, seconds] = [0, 0];
  const enrolled = Rsu.enrol({ url, token, storage: memoryStorage() }).finally(() => {
    seconds = (performance.now() - start) / 1000;
  });
  const rsu = await during(enrolled, async () => {
    if (probe.size < before + LATE.most) {
      await importRange(operator, fleet, probe.size, probe.size + LATE.rows);
      probe.size += LATE.rows;
      changes++;
    }
    await probe.revoke();
    changes++;
    await sleep(REVOCATION_PAUSE / 10);
  });
  try {
    await rsu.sync();
    const held = rsu.directory('vehicle');
    check(held?.version === probe.version && held.size === probe.size, "the RSU holds the RTA's version");
    for (const slot of probe.revoked) {
      const refusal = await rsu.report(deviceId('vehicle', slot)).catch(({ code }) => code);
      check(refusal === 'peer-revoked', 'the RSU holds no revoked key');
    }
  } finally {
    await rsu.close();
  }
  return { seconds: rounded(seconds), changes };
}

/** The fleet's size, how many of it come first, how many more the command imports, and the probes at each size. */
interface Sizes {
  readonly size: number;
  readonly small: number;
  readonly byCommand: number;
  readonly samples: number;
}

async function measure(root: string, rta: CappedRta, fleet: Fleet, sizes: Sizes, indexed: number): Promise<Figures> {
  const { url, inspector, folder, adminToken, operator } = rta;
  const { size, small, byCommand, samples } = sizes;
  const heapPeak = await watchHeaps(inspector);

  progress(`Importing ${small} vehicles`);
  const chunks: number[] = [];
  let importMs = await timedAsync(async () => chunks.push(...(await importRange(operator, fleet, 0, small))));
  const probe = new Probe(operator, fleet, small);
  // The first round warms the Worker up, which would otherwise flatter the larger size.
  await probe.measure(Math.ceil(samples / 3));
  const before = await probe.measure(samples);

  progress(`Importing up to ${size} vehicles`);
  const revocations: number[] = [];
  const rest = timedAsync(async () => chunks.push(...(await importRange(operator, fleet, small, size))));
  importMs += await during(rest, async () => {
    revocations.push(await probe.revoke());
    await sleep(REVOCATION_PAUSE);
  });
  probe.size = size;
  const databaseBytesPerRow = rounded(databaseBytes(folder) / size);
  const after = await probe.measure(samples);

  progress('Syncing a new RSU, then running sakmp import');
  const newRsu = await syncUnderChange(url, operator, fleet, probe);
  const [file, env] = [join(root, 'fleet.csv'), { SAKMP_URL: url, SAKMP_TOKEN: adminToken }];
  const commandRowsPerSecond = await importCommand(file, env, fleet, probe.size, probe.size + byCommand);
  const { heapMB, ...heap } = await heapPeak();
  const apiRowsPerSecond = rounded((1000 * size) / importMs);
  const growths = Object.entries(after.searchMs).map(([by, time]) => ratio(time, before.searchMs[by] as typeof time));
  return {
    importRatio: rounded(apiRowsPerSecond / indexed),
    revokeGrowth: ratio(after.revokeMs, before.revokeMs),
    searchGrowth: Math.max(...growths),
    heapMB,
    indexedRowsPerSecond: indexed,
    apiRowsPerSecond,
    commandRowsPerSecond,
    commandRatio: rounded(commandRowsPerSecond / indexed),
    importSeconds: rounded(importMs / 1000),
    chunkMs: summarise(chunks),
    revokeDuringImportMs: summarise(revocations),
    vehicles: { [small]: before, [size]: after },
    newRsu,
    databaseBytesPerRow,
    heap,
    load: rounded(loadavg()[0] as number),
  };
}

/** Imports a fleet through the API, and asks whether revoking and searching have become slower for it. */
export async function registry({ tiny, size = tiny ? 3000 : 1_000_000 }: Run): Promise<Figures> {
  const small = Math.min(tiny ? 500 : 10_000, size >> 1);
  const sizes = { size, small, byCommand: tiny ? 100 : Math.ceil(size / 20), samples: tiny ? 3 : 100 };
  progress(`Making ${size} keys`);
  const fleet = new Fleet(size + LATE.most + sizes.byCommand);
  const root = await mkdtemp(join(tmpdir(), 'sakmp-bench-'));
  try {
    const compared = await indexedInsert(root, fleet, size);
    return await withCappedRta(join(root, 'rta'), (rta) => measure(root, rta, fleet, sizes, compared));
  } finally {
    await rm(root, { recursive: true, force: true });
  }
}
