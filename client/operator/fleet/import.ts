import type { ImportRequest, ImportResult, ImportRow } from '../../../protocol/api/bulk.ts';
import { Fault } from '../../../protocol/api/keys/fault.ts';
import type { KeyOptions } from '../../../protocol/api/keys/spelling.ts';
import { MAX_IMPORT_ROWS } from '../../../protocol/api/limits.ts';
import type { Kind } from '../../../protocol/ids.ts';
import { type DeviceRow, readDevices } from './device-file.ts';
import { Problems, type RowProblem, type Spot } from './problems.ts';
import { type JobOptions, type Retry, retrying } from './retry.ts';
import type { ByteSource } from './rows/encoding.ts';

/** The part of the operator's client that an import uses. */
export interface ImportApi {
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
export interface CheckOptions extends JobOptions, KeyOptions {
  readonly kind: Kind;
  readonly spool?: Spool;
  /** Hears how much of the file has been read. */
  readonly onProgress?: (read: { rows: number; bytes: number }) => void;
}

/** How to import a checked file. */
export interface ImportOptions extends JobOptions {
  /** Import the good rows although there are bad ones. */
  readonly skipBadRows?: boolean;
  /** Give the counts that the import would, and change nothing. */
  readonly dryRun?: boolean;
  readonly note?: string;
  /** Hears how many of the `ready` rows the RTA has answered for. */
  readonly onProgress?: (done: number) => void;
}

/** What became of a file. */
export interface ImportReport {
  readonly imported: number;
  readonly unchanged: number;
  readonly rejected: number;
  /** The first of the rejected rows, in the order of the file. */
  readonly problems: readonly RowProblem[];
  /** Sentences on what was assumed or left out, such as columns that were ignored. */
  readonly remarks: readonly string[];
}

/** A file that has been checked, of which nothing has been imported yet. */
export interface CheckedImport extends Omit<ImportReport, 'imported'> {
  /** The good rows that the RTA does not have yet. */
  readonly ready: number;
  /** The second pass. With bad rows it imports nothing unless told to skip them. It is safe to run again. */
  run(options?: ImportOptions): Promise<ImportReport>;
}

interface Chunk {
  readonly rows: ImportRow[];
  readonly spots: Spot[];
}

/** Sends a chunk, and adds the rows that the RTA rejects to `problems`. */
async function send(
  api: ImportApi,
  retry: Retry,
  request: Omit<ImportRequest, 'rows'>,
  { rows, spots }: Chunk,
  problems: Problems,
): Promise<ImportResult> {
  const result = await retry(() => api.importRows({ ...request, rows }));
  for (const { index, code, detail } of result.rejected) problems.add(spots[index] as Spot, new Fault(code, detail));
  return result;
}

/** The good rows in chunks that fit a request. */
async function* chunksOf(
  batches: AsyncIterable<DeviceRow[]>,
  onBatch: (batch: DeviceRow[]) => void,
): AsyncGenerator<Chunk> {
  let chunk: Chunk = { rows: [], spots: [] };
  for await (const batch of batches) {
    onBatch(batch);
    for (const { row, line, device } of batch) {
      if (device instanceof Fault) continue;
      chunk.rows.push(device);
      chunk.spots.push({ row, line });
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
export async function checkImport(api: ImportApi, source: ByteSource, options: CheckOptions): Promise<CheckedImport> {
  const { kind, spool = BLOB_SPOOL, signal, onProgress } = options;
  const retry = retrying(options);
  const found = new Problems();
  const remarks: string[] = [];
  const kept: (() => Promise<string>)[] = [];
  const read = { rows: 0, bytes: 0 };
  let [ready, unchanged] = [0, 0];

  const batches = readDevices(source, kind, remarks, {
    ...options,
    onBytes: (bytes) => Object.assign(read, { bytes }),
  });
  const chunks = chunksOf(batches, (batch) => {
    signal?.throwIfAborted();
    for (const row of batch) if (row.device instanceof Fault) found.add(row, row.device);
    read.rows += batch.length;
    onProgress?.({ ...read });
  });
  await overlapped(chunks, async (chunk) => {
    const result = await send(api, retry, { kind, dryRun: true }, chunk, found);
    ready += result.imported;
    unchanged += result.unchanged;
    if (result.rejected.length === chunk.rows.length) return;
    // Unchanged rows are sent again: an earlier run may have died before a head that holds them was signed.
    const rejected = new Set(result.rejected.map(({ index }) => index));
    const isGood = (_: unknown, index: number): boolean => !rejected.has(index);
    kept.push(await spool.keep(JSON.stringify({ rows: chunk.rows.filter(isGood), spots: chunk.spots.filter(isGood) })));
  });

  const checked = { unchanged, rejected: found.count, problems: found.first, remarks };
  async function* keptChunks(): AsyncGenerator<Chunk> {
    for (const readBack of kept) yield JSON.parse(await readBack()) as Chunk;
  }
  async function run({ skipBadRows, dryRun, note, ...job }: ImportOptions = {}): Promise<ImportReport> {
    if (found.count > 0 && !skipBadRows) return { imported: 0, ...checked };
    if (dryRun) return { imported: ready, ...checked };
    const retryWrite = retrying(job, true);
    // Someone else may register or revoke a key between the passes.
    const problems = found.copy();
    const counts = { imported: 0, unchanged: 0 };
    await overlapped(keptChunks(), async (chunk) => {
      const result = await send(api, retryWrite, { kind, note }, chunk, problems);
      counts.imported += result.imported;
      counts.unchanged += result.unchanged;
      job.onProgress?.(counts.imported + Math.max(0, counts.unchanged - unchanged));
    });
    return { ...counts, rejected: problems.count, problems: problems.first, remarks };
  }
  return { ready, ...checked, run };
}
