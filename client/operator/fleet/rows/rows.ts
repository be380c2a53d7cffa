import { bytesOf } from '../../../../protocol/api/keys/bytes-of.ts';
import { Fault, PRIVATE_KEY } from '../../../../protocol/api/keys/fault.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { Headings, named } from '../cells/columns.ts';
import { hasMarkedPrivateKey } from '../cells/private-keys.ts';
import { fileError } from '../problems.ts';
import { type ByteSource, piecesOf } from './bytes.ts';
import { isUnreadable } from './encoding.ts';
import { rowsOf } from './formats.ts';
import type { FileSchema, ParsedRow, Reading, ReadOptions } from './reading.ts';

const UNREADABLE = new Fault('bad-encoding', 'It has a broken Unicode character. Type it again.');

function screened(row: ParsedRow): ParsedRow {
  const { text, cells } = row;
  if (hasMarkedPrivateKey(text)) return { ...row, cells: PRIVATE_KEY };
  if (cells instanceof Fault) return row;
  if (cells.secret) return { ...row, cells: PRIVATE_KEY };
  return Object.values(cells).some(isUnreadable) ? { ...row, cells: UNREADABLE } : row;
}

/** A P-256 key takes 91 bytes of DER, and anything that wraps and signs one takes more than this. */
const MIN_CERTIFIED_LENGTH = 200;

/** Puts the key in place of a certificate or a request for one, and keeps the subject's names. */
async function opened(row: ParsedRow, issuers: Set<string>): Promise<ParsedRow> {
  if (row.cells instanceof Fault) return row;
  const { bare, ...cells } = row.cells;
  const written = cells.key ?? bare ?? '';
  const der = bytesOf(
    /^\s*-----BEGIN ([A-Z0-9 ]+)-----([^-]*)-----END \1-----\s*(\\n)?$/.exec(written)?.[2] ?? written,
  );
  if (der?.[0] !== 0x30) return row;
  const certified = (await import('../documents/certificate.ts')).readCertified(der, issuers);
  if (!certified) return row;
  if (certified instanceof Fault) return { ...row, cells: certified };
  const { key, names, ...rest } = certified;
  return { ...row, ...rest, cells: { ...cells, key }, captions: [...(row.captions ?? []), ...names] };
}

/** What a reader learns of a file besides its rows. */
export interface Notes {
  /** Sentences on what was assumed or left out. */
  readonly remarks: string[];
  /** Filled once the header has been read. */
  headings?: Headings;
}

/**
 * The rows of a file, in batches, however it was saved. A bad row has a fault for its cells. A file that cannot be
 * read throws, perhaps only at its end, so nothing may be done with a row before then.
 */
export async function* readRows(
  source: ByteSource,
  schema: FileSchema,
  notes: Notes,
  options: ReadOptions = {},
): AsyncGenerator<ParsedRow[]> {
  const headings = new Headings(schema, options.columns);
  notes.headings = headings;
  const reading: Reading = { ...options, schema, headings, remark: (text) => notes.remarks.push(text) };
  const { batches, decoding } = await rowsOf(piecesOf(source, options.onBytes), reading);
  const issuers = new Set<string>();
  let count = 0;
  try {
    for await (const batch of batches) {
      const excess = batch[schema.maxRows - count];
      if (excess) throw fileError(excess, new Fault('too-large', `A file may have ${schema.maxRows} rows. Split it.`));
      count += batch.length;
      const rows = batch.map(screened);
      for (const [index, { cells }] of batch.entries()) {
        if (cells instanceof Fault) continue;
        for (const cell of Object.values(cells)) decoding?.see(cell);
        if ((cells.key ?? cells.bare ?? '').length < MIN_CERTIFIED_LENGTH) continue;
        rows[index] = await opened(rows[index] as ParsedRow, issuers);
      }
      yield rows;
    }
    headings.demandMapped();
  } catch (error) {
    // Headings that mean nothing may only be garbled.
    if (error instanceof SakmpError && error.code === 'missing-column') {
      decoding?.see(error.message);
      await decoding?.confirm();
    }
    throw error;
  }
  const remark = await decoding?.confirm();
  if (remark) reading.remark(remark);
  if (count === 0) throw new SakmpError('unreadable-file', 'This file has no rows. Check that it is the right one.');
  if (headings.ignored.size > 0) reading.remark(`These columns were ignored: ${named(headings.ignored)}.`);
}
