import { open } from 'node:fs/promises';
import type { Details, IssuedToken, TokenRequest } from '../../../protocol/api/devices.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type Cell, csvLines } from '../../operator/fleet/cells/csv.ts';
import { slices } from '../../operator/fleet/lists/look-up.ts';
import type { RowReport } from '../../operator/fleet/problems.ts';
import { readTokenFile } from '../../operator/fleet/token-file.ts';
import { operator } from '../core/connection.ts';
import { harmless, hint, narrate, print } from '../core/output.ts';
import { openInput, type ReadingFlags, readingOf } from './input.ts';
import { TOKENS_AT_ONCE } from './limits.ts';
import { counted, printReport, type RowOptions } from './report.ts';
import { formatOf } from './save.ts';

/** The flags of `token create` for many tokens. */
export interface BatchFlags extends RowOptions, ReadingFlags {
  readonly count?: number;
  readonly from?: string;
  readonly output?: string;
}

type Made = IssuedToken & Details;

const COLUMNS = ['token', 'number', 'expires', 'label', 'vin', 'plate', 'lat', 'lon'];

function cellsOf({ token, number, expires, label, vin, plate, position }: Made): Cell[] {
  return [token, number, expires, label, vin, plate, position?.lat, position?.lon].map((cell) => cell ?? null);
}

/** Where tokens go as soon as they exist, since none can be shown again. */
interface Sink {
  write(made: readonly Made[]): Promise<void> | void;
  close(): Promise<void> | void;
}

async function sinkOf({ from, output }: BatchFlags): Promise<Sink> {
  if (output === undefined || output === '-') {
    if (from !== undefined) narrate(COLUMNS.join());
    const line = (one: Made): string => (from === undefined ? one.token : csvLines([cellsOf(one)]).slice(0, -2));
    return { write: (made) => narrate(...made.map(line)), close: () => undefined };
  }
  if (formatOf(output) !== 'csv')
    throw new SakmpError('invalid-argument', 'Tokens are written as CSV. End the name in .csv.');
  const file = await open(output, 'wx', 0o600).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'EEXIST') throw error;
    throw new SakmpError('invalid-argument', `${output} exists, and may hold unused tokens. Name a new file.`);
  });
  await file.appendFile(`\ufeff${csvLines([COLUMNS])}`);
  return { write: (made) => file.appendFile(csvLines(made.map(cellsOf))), close: () => file.close() };
}

/** Makes `--count` tokens like `request`, or one for each row of `--from`. No request is repeated: it would make two. */
export async function createTokens(request: TokenRequest, flags: BatchFlags): Promise<void> {
  const { count = 1, from, output, dryRun, skipBadRows } = flags;
  const client = operator();
  const { rows, ...report }: RowReport & { rows: readonly { details: Details }[] } =
    from === undefined
      ? { rows: Array(count).fill({ details: { label: request.label } }), rejected: 0, problems: [], remarks: [] }
      : await readTokenFile((await openInput(from)).bytes, request.kind, readingOf(flags));
  if (report.rejected > 0 && !skipBadRows) {
    const why = `${counted(report.rejected, 'bad row')}. Correct the file, or add --skip-bad-rows.`;
    return printReport(report, [], `No token was made, because of ${why}`);
  }
  if (rows.length === 0) return printReport(report, [], 'No token was made, because the file has no devices.');
  if (dryRun) {
    const preview = { ...report, count: rows.length };
    return printReport(preview, [`Would make ${counted(rows.length, 'token')}.`]);
  }

  const sink = await sinkOf(flags);
  const items: Made[] = [];
  let failure: unknown;
  try {
    for (const slice of slices(rows, TOKENS_AT_ONCE)) {
      const answers = await Promise.allSettled(
        slice.map(async ({ details }) => ({ ...details, ...(await client.createToken({ ...request, ...details })) })),
      );
      const made = answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []));
      items.push(...made);
      await sink.write(made);
      failure = answers.find((answer) => answer.status === 'rejected')?.reason;
      if (failure) break;
    }
  } finally {
    await sink.close();
  }
  const isSaved = output !== undefined && output !== '-';
  const result = { ...report, count: items.length, ...(isSaved ? { output } : { items }) };
  const where = isSaved ? ` in ${output}` : '';
  if (!failure) {
    printReport(result, []);
    return hint(
      `Made ${counted(items.length, 'token')}${where}, good until ${items[0]?.expires}. None is shown again.`,
    );
  }
  if (!(failure instanceof SakmpError)) throw failure;
  const message = `${failure.message} Only ${items.length} of ${rows.length} tokens were made${where}. Those are good; ask again for the rest.`;
  print({ ...result, error: { code: failure.code, message } });
  process.stderr.write(`sakmp: ${harmless(message)}\n`);
  process.exitCode = 1;
}
