import type { ImportRequest, ImportResult, ImportRow } from '../../../protocol/api/bulk.ts';
import { Fault } from '../../../protocol/api/keys/fault.ts';
import { MAX_IMPORT_ROWS } from '../../../protocol/api/limits.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { type Correction, type CorrectionApi, findCorrections } from './corrections.ts';
import { type DeviceOptions, type DeviceRow, type NamedFile, readDevices } from './device-file.ts';
import { EDITS_AT_ONCE, MAX_LISTED_PROBLEMS, SAMPLE_ROWS } from './limits.ts';
import { slices } from './lists/look-up.ts';
import { type FileLocation, Problems, type RowReport, Warnings } from './problems.ts';
import { type JobOptions, retrying } from './retry.ts';
import type { ByteSource } from './rows/bytes.ts';

/** The part of the operator's client that an import uses. */
export interface ImportApi extends CorrectionApi {
  importRows(request: ImportRequest): Promise<ImportResult>;
}

/** Keeps checked rows between the two passes, so that a file is read once and what was checked is what is imported. */
export interface Spool {
  /** Keeps a text, and gives a function that reads it back. */
  keep(text: string): Promise<() => Promise<string>>;
}

/** A browser moves large blobs to disk by itself. */
const BLOB_SPOOL: Spool = {
  async keep(text) {
    const blob = new Blob([text]);
    return () => blob.text();
  },
};

/** How to check a file. */
export interface CheckOptions extends JobOptions, DeviceOptions {
  readonly kind: Kind;
  /** Correct the details of devices that are registered with others, and do not reject their rows. */
  readonly update?: boolean;
  /** The keys are anchors, with which the devices later join. */
  readonly anchors?: boolean;
  readonly spool?: Spool;
  /** Hears how much of the file has been read. */
  readonly onProgress?: (read: { rows: number; bytes: number }) => void;
}

/** How to import a checked file. */
interface ImportOptions extends JobOptions {
  /** Import the good rows although there are bad ones. */
  readonly skipBadRows?: boolean;
  /** Give the counts that the import would, and change nothing. */
  readonly dryRun?: boolean;
  readonly note?: string;
  /** Hears how many of the `ready` and `outdated` rows the RTA has answered for. */
  readonly onProgress?: (done: number) => void;
}

/** What became of a file. */
export interface ImportReport extends RowReport {
  readonly imported: number;
  readonly updated: number;
  readonly unchanged: number;
  /** The first good rows, as they were read. */
  readonly sample: readonly (FileLocation & ImportRow)[];
  /** The first of the updates. */
  readonly corrections: readonly Correction[];
}

/** A file that has been checked, of which nothing has been imported yet. */
export interface CheckedImport extends Omit<ImportReport, 'imported' | 'updated'> {
  /** The good rows that the RTA does not have yet. */
  readonly ready: number;
  /** The devices whose details will be corrected. */
  readonly outdated: number;
  /** The second pass. With bad rows it imports nothing unless told to skip them. It is safe to run again. */
  run(options?: ImportOptions): Promise<ImportReport>;
}

interface Chunk {
  readonly rows: ImportRow[];
  readonly spots: FileLocation[];
}

/** What the second pass does for a chunk. */
interface Plan extends Chunk {
  readonly edits: Correction[];
}

function reject(problems: Problems, { spots }: Chunk, rejected: ImportResult['rejected']): void {
  for (const { index, code, detail } of rejected) {
    const remedy =
      code === 'key-in-use' && detail.includes('with another')
        ? ' To correct it from the file, update (--update).'
        : '';
    problems.add(spots[index] as FileLocation, new Fault(code, detail + remedy));
  }
}

/** The good rows in chunks that fit a request. */
async function* chunksOf(
  batches: AsyncIterable<DeviceRow[]>,
  onBatch: (batch: DeviceRow[]) => void,
): AsyncGenerator<Chunk> {
  let chunk: Chunk = { rows: [], spots: [] };
  for await (const batch of batches) {
    onBatch(batch);
    for (const { device, ...location } of batch) {
      if (device instanceof Fault) continue;
      chunk.rows.push(device);
      chunk.spots.push(location);
      if (chunk.rows.length < MAX_IMPORT_ROWS) continue;
      yield chunk;
      chunk = { rows: [], spots: [] };
    }
  }
  if (chunk.rows.length > 0) yield chunk;
}

/** Runs `work` on each item in turn, while the next is being made. One at a time keeps IDs in the order of the file. */
async function overlapped<Item>(items: AsyncIterable<Item>, work: (item: Item) => Promise<void>): Promise<void> {
  let running: Promise<void> | undefined;
  try {
    for await (const item of items) {
      await running;
      running = work(item);
      // Its failure is met at the next await, and must not count as unhandled until then.
      running.catch(() => undefined);
    }
  } finally {
    await running;
  }
}

/** The first pass of an import: every row is checked here and then, in a dry run, by the RTA. Nothing changes. */
export async function checkImport(
  api: ImportApi,
  source: ByteSource | readonly NamedFile[],
  options: CheckOptions,
): Promise<CheckedImport> {
  const { kind, update, anchors, spool = BLOB_SPOOL, signal, onProgress } = options;
  const retry = retrying(options);
  const [found, warnings] = [new Problems(), new Warnings()];
  const [remarks, sample, corrections]: [string[], (FileLocation & ImportRow)[], Correction[]] = [[], [], []];
  const kept: (() => Promise<string>)[] = [];
  const read = { rows: 0, bytes: 0 };
  // `agreeing` rows lack some of their device's details, and contradict none.
  let [ready, outdated, same, agreeing] = [0, 0, 0, 0];

  const batches = readDevices(source, kind, remarks, {
    ...options,
    onBytes: (bytes) => Object.assign(read, { bytes: read.bytes + bytes }),
    onWarning: (sentence) => warnings.add(sentence),
  });
  const chunks = chunksOf(batches, (batch) => {
    signal?.throwIfAborted();
    for (const row of batch) {
      if (row.device instanceof Fault) found.add(row, row.device);
      else if (sample.length < SAMPLE_ROWS)
        sample.push({ file: row.file, row: row.row, line: row.line, ...row.device });
    }
    read.rows += batch.length;
    onProgress?.({ ...read });
  });
  await overlapped(chunks, async (chunk) => {
    const result = await retry(() => api.importRows({ kind, anchors, dryRun: true, rows: chunk.rows }));
    const inUse = result.rejected.filter(({ code }) => update && code === 'key-in-use');
    const answers = await findCorrections(
      api,
      retry,
      kind,
      inUse.map(({ index }) => chunk.rows[index] as ImportRow),
      anchors,
    );
    const mended = new Set(inUse.filter((_, at) => answers[at]));
    const edits = answers.filter((each): each is Correction => Object.keys(each?.to ?? {}).length > 0);
    reject(
      found,
      chunk,
      result.rejected.filter((row) => !mended.has(row)),
    );
    corrections.push(...edits.slice(0, MAX_LISTED_PROBLEMS - corrections.length));
    ready += result.imported;
    same += result.unchanged;
    outdated += edits.length;
    agreeing += mended.size - edits.length;
    // Unchanged rows are sent again: an earlier run may have died before a head that holds them was signed.
    const rejected = new Set(result.rejected.map(({ index }) => index));
    const isGood = (_: unknown, index: number): boolean => !rejected.has(index);
    const plan: Plan = { rows: chunk.rows.filter(isGood), spots: chunk.spots.filter(isGood), edits };
    kept.push(await spool.keep(JSON.stringify(plan)));
  });

  const checked = {
    unchanged: same + agreeing,
    rejected: found.count,
    problems: found.first,
    remarks,
    warnings: warnings.all,
    sample,
    corrections,
  };
  async function* plans(): AsyncGenerator<Plan> {
    for (const readBack of kept) yield JSON.parse(await readBack()) as Plan;
  }
  async function run({ skipBadRows, dryRun, note, ...job }: ImportOptions = {}): Promise<ImportReport> {
    if (found.count > 0 && !skipBadRows) return { imported: 0, updated: 0, ...checked };
    if (dryRun) return { imported: ready, updated: outdated, ...checked };
    const retryWrite = retrying(job, true);
    // Someone else may register or revoke a key between the passes.
    const problems = found.copy();
    let [imported, updated, unchanged] = [0, 0, 0];
    const tell = (): void => job.onProgress?.(imported + updated + Math.max(0, unchanged - same));
    await overlapped(plans(), async (plan) => {
      if (plan.rows.length > 0) {
        const result = await retryWrite(() => api.importRows({ kind, anchors, note, rows: plan.rows }));
        reject(problems, plan, result.rejected);
        imported += result.imported;
        unchanged += result.unchanged;
        tell();
      }
      for (const edits of slices(plan.edits, EDITS_AT_ONCE)) {
        await Promise.all(edits.map(({ id, to }) => retryWrite(() => api.editDevice(id, { ...to, note }))));
        updated += edits.length;
        tell();
      }
    });
    return {
      ...checked,
      imported,
      updated,
      unchanged: unchanged + agreeing,
      rejected: problems.count,
      problems: problems.first,
    };
  }
  return { ready, outdated, ...checked, run };
}
