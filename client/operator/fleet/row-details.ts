import type { Details } from '../../../protocol/api/devices.ts';
import { echo, Fault } from '../../../protocol/api/keys/fault.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { type Cells, type Headings, named } from './cells/columns.ts';
import { DETAIL_COLUMNS, detailFault, isPlaceholder } from './cells/details.ts';
import { readPosition } from './cells/position.ts';
import { vinDoubt, vinsIn } from './cells/vin.ts';
import { type FileLocation, fileError } from './problems.ts';

/** The columns that describe a device which is to be registered. */
export const DESCRIBING = ['label', 'vin', 'plate', 'lat', 'lon', 'position', 'kind', 'status'] as const;

const DEAD =
  /^(revoked|retired|suspended|stolen|lost|compromised|scrapped|destroyed|written.off|de(commissioned|registered))$/i;
const ALIVE = /^(active|aktiv|actif|activo|ok|pass(ed)?|valid|new|ready|enabled|registered|in.service)$/i;

/** A row's label, VIN, plate and position. `warn` hears of what is doubtful. A vehicle among RSUs refuses the file. */
export function detailsIn(
  location: FileLocation,
  cells: Cells,
  kind: Kind,
  warn: (sentence: string) => void,
): Details | Fault {
  const { status, vin, plate } = cells;
  // Without this, a revoked key would come alive in another RTA.
  if (status && DEAD.test(status)) {
    return new Fault('key-revoked', `Its status is ${echo(status)}. Register only devices that are in service.`);
  }
  const said = /^(vehicle|rsu)$/i.exec(cells.kind ?? '')?.[0].toLowerCase();
  if (said && said !== kind) {
    return new Fault('wrong-kind', `Its kind is ${echo(said)}, not "${kind}". Import each kind by itself.`);
  }
  const details: Details = {};
  for (const detail of DETAIL_COLUMNS) {
    const value = cells[detail];
    if (value === undefined) continue;
    const fault = detailFault(detail, value);
    if (fault) return fault;
    if (value.includes('\ufffd')) {
      return new Fault('bad-encoding', `${echo(value)} lost a character before this file was saved. Type it again.`);
    }
    if (/[ÃÂÐ][\x80-\xbf]|â€/.test(value))
      warn(`${echo(value)} seems to have been garbled before this file was saved.`);
    details[detail] = value;
  }
  const position = readPosition(cells);
  if (position instanceof Fault) return position;
  if (position) details.position = position;

  // A key that is registered as the wrong kind is spent, so a row of this file without a plate must not slip through.
  if (kind === 'rsu' && !said && [vin, plate].some((mark) => mark && !isPlaceholder(mark))) {
    const remedy = 'Give their kind as vehicle or, if they are RSUs, leave out the VIN and the plate.';
    throw fileError(
      location,
      new Fault('wrong-kind', `It has a ${vin ? 'VIN' : 'plate'}, so this file lists vehicles. ${remedy}`),
    );
  }
  const doubt = vin && vinDoubt(vin);
  if (plate && plate.length >= 17 && vinsIn(plate).length > 0) {
    warn(`The plate ${echo(plate)} looks like a VIN. If the columns are swapped, map them (--column vin=HEADING).`);
  }
  if (doubt) warn(doubt);
  if (status && !ALIVE.test(status)) warn(`Its status is ${echo(status)}, but it is registered as active.`);
  return details;
}

/** A warning if a file of vehicles may have its plates or VINs under headings that mean nothing to the reader. */
export function droppedColumns({ used, ignored }: Headings, kind: Kind): string | undefined {
  const lacking = (['plate', 'vin'] as const).filter((column) => !used.has(column));
  if (kind !== 'vehicle' || lacking.length === 0 || ignored.size === 0) return undefined;
  const what = lacking.join(' or ').replace('vin', 'VIN');
  return `No ${what} was read. If one of ${named(ignored)} holds it, say so (--column ${lacking[0]}=HEADING).`;
}
