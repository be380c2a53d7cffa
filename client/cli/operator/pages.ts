import { type Command, Option } from 'commander';
import { DEFAULT_PAGE_ROWS, MAX_PAGE_ROWS } from '../../../protocol/api/limits.ts';
import { wholeNumber } from '../core/arguments.ts';
import { hint, ListOutput, narrate, table } from '../core/output.ts';

/** The options that {@link withPaging} adds, beside the one that says where to go on. */
export interface PagingOptions {
  readonly limit?: number;
  readonly all?: boolean;
}

/** Adds `--limit` and `--all`. */
export function withPaging(target: Command): Command {
  return target
    .option('--limit <count>', `at most this many (default: ${DEFAULT_PAGE_ROWS})`, wholeNumber(1))
    .addOption(new Option('--all', 'list all of them, with no limit').conflicts('limit'));
}

/** Adds `--before`, `--limit` and `--all`, for a list that runs newest first. */
export function withNewestFirst(target: Command): Command {
  return withPaging(
    target.option(
      '--before <number>',
      'only entries with a lower number than this, to continue an earlier list',
      wholeNumber(1),
    ),
  );
}

/** How a list is fetched and shown. */
export interface Listing<Item, Cursor> {
  /** The option that takes `next`. */
  readonly flag: '--after' | '--before' | '--from';
  readonly start: Cursor | undefined;
  page(cursor: Cursor | undefined, limit: number): Promise<{ items: Item[]; next: Cursor | null }>;
  readonly headings: readonly string[];
  row(item: Item): string[];
  readonly empty: string;
}

/** Prints `{"items":[…],"next"}` or a table, from as many pages as it takes: a filtered page may be short. */
export async function printList<Item extends object, Cursor>(
  { flag, start, page, headings, row, empty }: Listing<Item, Cursor>,
  { limit = DEFAULT_PAGE_ROWS, all }: PagingOptions,
): Promise<void> {
  const output = new ListOutput();
  const wanted = all ? Number.POSITIVE_INFINITY : limit;
  let rows: string[][] = [];
  let count = 0;
  let next: Cursor | null | undefined = start;
  const flush = (): void => {
    if (rows.length > 0) narrate(...table([headings, ...rows]));
    rows = [];
  };
  while (next !== null && count < wanted) {
    const fetched = await page(next, Math.min(MAX_PAGE_ROWS, wanted - count));
    output.add(fetched.items);
    rows.push(...fetched.items.map(row));
    if (rows.length >= MAX_PAGE_ROWS) flush();
    count += fetched.items.length;
    next = fetched.next;
  }
  flush();
  output.end(next);
  if (count === 0) narrate(empty);
  if (next !== null) hint(`There may be more: add --all, or ${flag} ${next}`);
}
