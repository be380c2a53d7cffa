import type { ImportRow } from '../../../protocol/api/bulk.ts';
import { Fault } from '../../../protocol/api/keys/fault.ts';
import { compress, hasKeyText, type KeyOptions } from '../../../protocol/api/keys/spelling.ts';
import { foldVin } from '../../../protocol/api/matching.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { keyIn } from './cells/key.ts';
import { hasMarkedPrivateKey } from './cells/private-keys.ts';
import { SeenKeys } from './cells/seen-keys.ts';
import { vinsIn } from './cells/vin.ts';
import { MAX_FILE_ROWS, MAX_FILES, MAX_LISTED_WARNINGS } from './limits.ts';
import { aboutRow, type FileLocation, rowNumber } from './problems.ts';
import { DESCRIBING, detailsIn, droppedColumns } from './row-details.ts';
import type { ByteSource } from './rows/bytes.ts';
import { strangeHeadings } from './rows/csv-rows.ts';
import { isBlank } from './rows/lines.ts';
import type { FileSchema, ParsedRow, ReadOptions } from './rows/reading.ts';
import { type Notes, readRows } from './rows/rows.ts';

/** A row of a file of devices, after every check that needs no RTA. */
export interface DeviceRow extends FileLocation {
  readonly device: ImportRow | Fault;
}

/** One of the files of an import. Its name may be the VIN of the one key in it. */
export interface NamedFile {
  readonly name: string;
  readonly bytes: ByteSource;
}

/** How to read devices. */
export interface DeviceOptions extends KeyOptions, ReadOptions {
  readonly onWarning?: (sentence: string) => void;
}

const SCHEMA: FileSchema = {
  wanted: ['key', 'x', 'y', ...DESCRIBING],
  required: ['key', 'x'],
  isData: hasKeyText,
  // Keys alone need no header. Beside other cells they do: a label cannot be told from a plate.
  refuseBare(lines) {
    const filled = lines.filter((line) => !isBlank(line));
    const isKeyAlone = (line: string): boolean => hasKeyText(line) && !/[^\s,;][ ]*[,;\t|]+\s*[^\s,;]/.test(line);
    if (filled.length === 0 || filled.some((line) => isKeyAlone(line) || hasMarkedPrivateKey(line))) return undefined;
    const strange = hasKeyText(filled[0] ?? '') ? undefined : strangeHeadings(lines);
    const remedy = strange
      ? `If one of ${strange} holds the keys, say so (--column key=HEADING).`
      : 'Add a header row, for example: public key,label,vin,plate,lat,lon';
    return new SakmpError(
      'missing-column',
      `No row near the top of this file has a heading such as "Public key". ${remedy}`,
    );
  },
  // OpenSSL writes the last of these above what it takes out of a bundle.
  isCaption: (line) =>
    !hasKeyText(line) &&
    (vinsIn(line).length > 0 || /^\s*(subject ?=|issuer ?=|Bag Attributes|friendlyName:|localKeyID:)/.test(line)),
  maxRows: MAX_FILE_ROWS,
};

const MISSING_KEY = new Fault('missing-key', 'It has no public key. Fill it in, or remove the row.');

function deviceIn(parsed: ParsedRow, kind: Kind, options: DeviceOptions): ImportRow | Fault {
  if (parsed.cells instanceof Fault) return parsed.cells;
  const { text, captions, commonName, warning } = parsed;
  const cells = parsed.cells.bare === undefined ? { ...parsed.cells } : { key: parsed.cells.bare };
  const key = keyIn(cells, text, options) ?? MISSING_KEY;
  if (key instanceof Fault) return key;
  // A remark with several VINs speaks of the whole file.
  const found = captions?.map(vinsIn).flatMap((vins) => (vins.length === 1 ? vins : [])) ?? [];
  if (found.length > 0) {
    const [one, other] = new Set([...(cells.vin ? [foldVin(cells.vin)] : []), ...found]);
    if (other) return new Fault('ambiguous', `Its key comes with two VINs, ${one} and ${other}. Correct one of them.`);
    cells.vin ??= one;
  }
  if (commonName && vinsIn(commonName).length === 0) cells.label ??= commonName;
  const warn = (sentence: string): void => options.onWarning?.(aboutRow(parsed, sentence));
  const details = detailsIn(parsed, cells, kind, warn);
  if (details instanceof Fault) return details;
  if (warning) warn(warning);
  return { key, ...details };
}

/** Gives a file's name as a caption to its key, if it has only one. */
async function* captioned(batches: AsyncIterable<ParsedRow[]>, name: string): AsyncGenerator<ParsedRow[]> {
  const caption = name.replace(/.*[/\\]/s, '');
  let held: ParsedRow[] | undefined = vinsIn(caption).length > 0 ? [] : undefined;
  const hasOneKey = (rows: ParsedRow[]): boolean => rows.filter(({ cells }) => !(cells instanceof Fault)).length <= 1;
  for await (const batch of batches) {
    const rows: ParsedRow[] = held ? held.concat(batch) : batch;
    held = held && hasOneKey(rows) ? rows : undefined;
    if (!held) yield rows;
  }
  if (held) yield held.map((row) => ({ ...row, captions: [...(row.captions ?? []), caption] }));
}

/** The devices in some files, in batches. Keys come out uncompressed, so that nobody has to decompress them again. */
export async function* readDevices(
  source: ByteSource | readonly NamedFile[],
  kind: Kind,
  remarks: string[],
  options: DeviceOptions = {},
): AsyncGenerator<DeviceRow[]> {
  const files: readonly NamedFile[] = Array.isArray(source) ? source : [{ name: '', bytes: source }];
  if (files.length > MAX_FILES) throw new SakmpError('too-large', `An import may have ${MAX_FILES} files. Split them.`);
  const seen = new SeenKeys();
  // `seen` counts rows on through all files. These are the counts before each.
  const offsets: number[] = [];
  let [last, count] = [0, 0];
  const placeOf = ({ row, line }: FileLocation): string => {
    const index = offsets.findLastIndex((offset) => offset < row);
    const place = `row ${rowNumber({ row: row - (offsets[index] as number), line })}`;
    return index === offsets.length - 1 ? place : `${files[index]?.name}, ${place}`;
  };
  for (const { name, bytes } of files) {
    const [file, offset] = [files.length > 1 ? name : undefined, last];
    const inFile = (sentence: string): string =>
      file && !sentence.startsWith(file) ? `${file}: ${sentence}` : sentence;
    const notes: Notes = { remarks: [] };
    offsets.push(offset);
    try {
      for await (const rows of captioned(readRows(bytes, SCHEMA, notes, options), name)) {
        count += rows.length;
        if (count > MAX_FILE_ROWS)
          throw new SakmpError('too-large', `An import may have ${MAX_FILE_ROWS} rows. Split it.`);
        yield rows.map((parsed) => {
          const location = { row: parsed.row, line: parsed.line, ...(file && { file }) };
          const device = deviceIn(file ? { ...parsed, file } : parsed, kind, options);
          last = offset + location.row;
          const first =
            device instanceof Fault ? undefined : seen.add(compress(device.key), { row: last, line: location.line });
          if (!first) return { ...location, device };
          const cause = `Its key is a duplicate of the one in ${placeOf(first)}. Each device needs a key of its own.`;
          return { ...location, device: new Fault('key-repeated', cause) };
        });
      }
    } catch (error) {
      throw error instanceof SakmpError ? new SakmpError(error.code, inFile(error.message)) : error;
    }
    if (remarks.length < MAX_LISTED_WARNINGS) remarks.push(...notes.remarks.map(inFile));
    const dropped = notes.headings && droppedColumns(notes.headings, kind);
    if (dropped) options.onWarning?.(inFile(dropped));
  }
}
