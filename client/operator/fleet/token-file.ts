import type { Details } from '../../../protocol/api/devices.ts';
import { Fault } from '../../../protocol/api/keys/fault.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { MAX_LIST_ROWS } from './limits.ts';
import { aboutRow, type FileLocation, Problems, type RowReport, Warnings } from './problems.ts';
import { DESCRIBING, detailsIn, droppedColumns } from './row-details.ts';
import type { ByteSource } from './rows/bytes.ts';
import type { FileSchema, ReadOptions } from './rows/reading.ts';
import { type Notes, readRows } from './rows/rows.ts';

/** A file of devices that have no key yet, with its good rows. */
export interface TokenFile extends RowReport {
  readonly rows: readonly (FileLocation & { readonly details: Details })[];
}

const NO_HEADER =
  'No row near the top of this file has a heading such as "VIN". Add a header row, for example label,vin,plate,lat,lon, ' +
  'or say which column is which (--column vin=HEADING).';

const SCHEMA: FileSchema = {
  wanted: DESCRIBING,
  required: ['label', 'vin', 'plate', 'lat', 'position'],
  isData: () => false,
  refuseBare: () => new SakmpError('missing-column', NO_HEADER),
  maxRows: MAX_LIST_ROWS,
};

const EMPTY = new Fault('missing-column', 'It has no label, VIN, plate or position. Fill one in, or remove the row.');

const TOTAL = new Fault('malformed', 'It is a total, not a device. Remove the row.');

/** With no key to lack, a spreadsheet's last row would pass for a device. */
function isTotal({ label, vin, plate }: Details): boolean {
  return [label, vin, plate].some((text) => /^((grand |sub)?totals?|sum|summe|gesamt):?$/i.test(text ?? ''));
}

/** Reads the labels, VINs, plates and positions of devices that are to get enrolment tokens, by the rules of an import. */
export async function readTokenFile(source: ByteSource, kind: Kind, options: ReadOptions = {}): Promise<TokenFile> {
  const rows: TokenFile['rows'][number][] = [];
  const [problems, warnings] = [new Problems(), new Warnings()];
  const notes: Notes = { remarks: [] };
  for await (const batch of readRows(source, SCHEMA, notes, options)) {
    for (const { row, line, cells } of batch) {
      const location = { row, line };
      const details =
        cells instanceof Fault
          ? cells
          : detailsIn(location, cells, kind, (text) => warnings.add(aboutRow(location, text)));
      if (details instanceof Fault) problems.add(location, details);
      else if (Object.keys(details).length === 0) problems.add(location, EMPTY);
      else if (isTotal(details)) problems.add(location, TOTAL);
      else rows.push({ ...location, details });
    }
  }
  const dropped = notes.headings && droppedColumns(notes.headings, kind);
  if (dropped) warnings.add(dropped);
  return { rows, rejected: problems.count, problems: problems.first, remarks: notes.remarks, warnings: warnings.all };
}
