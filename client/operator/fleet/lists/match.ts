import type { Lookup } from '../../../../protocol/api/bulk.ts';
import type { Device } from '../../../../protocol/api/devices.ts';
import { echo, Fault } from '../../../../protocol/api/keys/fault.ts';
import { MAX_LOOKUP_MATCHES } from '../../../../protocol/api/limits.ts';
import { fold, foldVin, SEPARATOR } from '../../../../protocol/api/matching.ts';
import { isPlaceholder } from '../cells/details.ts';
import { type Identifiers, idIn, isExactId } from './list-file.ts';

/** Which device a row means. Only a `sure` one is acted on without a person's decision. */
export type Match =
  | { readonly verdict: 'sure'; readonly device: Device }
  | { readonly verdict: 'near' | 'ambiguous'; readonly candidates: readonly Device[]; readonly cause: string }
  | { readonly verdict: 'bad'; readonly fault: Fault }
  /** A plate or VIN that is not registered, as most on a national list are not. */
  | { readonly verdict: 'unknown' };

/** What to ask the RTA for a row: its most exact clue, or both VIN and plate since a device may have only one. */
export function termsOf({ fingerprint, id, term, vin, plate, label }: Identifiers): string[] {
  const exact = fingerprint ?? id ?? term;
  return (exact ? [exact] : vin || plate ? [vin, plate] : [label]).filter((text) => text !== undefined);
}

/** Where a plate is divided between two letters or two digits. Between a letter and a digit it is divided anyway. */
function divisions(plate: string): number[] {
  const groups = plate
    .normalize('NFKC')
    .replace(/(?<=\p{Nd})[.·・](?=\p{Nd})/gu, '')
    .split(SEPARATOR)
    .map(fold);
  const all = groups.join('');
  let at = 0;
  return groups.flatMap(({ length }) => {
    at += length;
    return /^(\d\d|\D\D)$/.test(all.slice(at - 1, at + 1)) ? [at] : [];
  });
}

/** Whether two plates that fold alike are one. `BM-W 123` and `B-MW 123` are from different districts. */
function isDividedAlike(written: string, held: string): boolean {
  const own = divisions(held);
  return !SEPARATOR.test(held.trim()) || divisions(written).every((at) => own.includes(at));
}

/** Whether a text is a device's detail, or undefined if either is missing. */
function agrees(detail: 'vin' | 'plate' | 'label', text: string | undefined, device: Device): boolean | undefined {
  const [held, folded] = [device[detail], detail === 'vin' ? foldVin : fold];
  return text && held && !isPlaceholder(held) ? folded(text) === folded(held) : undefined;
}

/** True if a device surely fits, false if it does not, and otherwise why it nearly does. */
type Fit = boolean | string;

function plateFit(plate: string, device: Device): Fit {
  const held = device.plate ?? '';
  return isDividedAlike(plate, held) || `${device.id} has the plate ${echo(held)}, which is divided in other places.`;
}

function ifVehicle(device: Device, kind: Identifiers['kind'], fit: Fit): Fit {
  return device.kind === 'vehicle' || kind === 'rsu' ? fit : `${device.id} has this plate or VIN, but is an RSU.`;
}

/** A term has no column to say what it is, so its form has to. */
function termFit(term: string, { kind }: Identifiers, device: Device): Fit {
  const isId = isExactId(term);
  if (idIn(term) === device.id)
    return isId || `It may be a plate, or the ID ${device.id}. An ID is sure with its dash, or under the heading "id".`;
  if (agrees('vin', term, device)) return ifVehicle(device, kind, true);
  if (agrees('plate', term, device)) {
    return isId && term.toUpperCase() !== device.plate?.toUpperCase()
      ? `It may be an ID, or the plate of ${device.id}.`
      : ifVehicle(device, kind, plateFit(term, device));
  }
  if (!agrees('label', term, device)) return false;
  const mayBePlate =
    /\p{Nd}/u.test(term) && fold(term).length <= MAX_PLATE_LENGTH && !(/\p{Ll}/u.test(term) && term === device.label);
  return !mayBePlate || `It may be a plate, or the label of ${device.id}.`;
}

/** Without separators. The longest ordinary plates, such as India's, have this many characters. */
const MAX_PLATE_LENGTH = 10;

/** A device must match in the column that a clue came from, and contradict no other. Labels get reworded. */
function rowFit(identifiers: Identifiers, device: Device, candidates: readonly Device[]): Fit {
  const { id, fingerprint, kind } = identifiers;
  const [vin, plate] = [agrees('vin', identifiers.vin, device), agrees('plate', identifiers.plate, device)];
  const hasKey = !!fingerprint && [device.fingerprint, device.anchor?.fingerprint].includes(fingerprint);
  const isNamed = id === device.id || hasKey;
  const isFound =
    id || fingerprint
      ? isNamed
      : identifiers.vin || identifiers.plate
        ? vin || plate
        : agrees('label', identifiers.label, device);
  if (!isFound) return false;
  // A VIN or plate that this device lacks counts against it if it is another's.
  const isOthers = (detail: 'vin' | 'plate'): boolean =>
    candidates.some((other) => agrees(detail, identifiers[detail], other));
  const differences = Object.entries({
    VIN: !(vin ?? !isOthers('vin')),
    plate: !(plate ?? !isOthers('plate')),
    ID: (id ?? device.id) !== device.id,
    key: !!fingerprint && !hasKey,
  }).flatMap(([name, differs]) => (differs ? [name] : []));
  if (differences.length > 0) return `${device.id} fits the row, but for its ${differences.join(' and ')}.`;
  const isUnbacked = !fingerprint && !vin && !plate && (identifiers.vin || identifiers.plate);
  if (isNamed)
    return !(isUnbacked && identifiers.isLoose) || `Its ID may be the sender's own number, or mean ${device.id}.`;
  if (!vin && !plate) return true;
  return ifVehicle(device, kind, vin || plateFit(identifiers.plate ?? '', device));
}

/** Judges a row by what the RTA found for its {@link termsOf}. */
export function match(identifiers: Identifiers, lookups: readonly Lookup[]): Match {
  const { id, fingerprint, term, vin, plate, kind } = identifiers;
  const named = fingerprint ? 'this key' : termsOf(identifiers).map(echo).join(' or ');
  const found = [...new Map(lookups.flatMap(({ devices }) => devices).map((device) => [device.id, device])).values()];
  const ids = (devices: readonly Device[]): string => devices.map((device) => device.id).join(', ');
  if (lookups.some(({ outcome }) => outcome === 'replaced')) {
    const cause = `${ids(found)} had this key, and has another now. Give its ID to mean that.`;
    return { verdict: 'bad', fault: new Fault('key-changed', cause) };
  }
  const ofKind = found.filter((device) => device.kind === (kind ?? device.kind));
  const fits = ofKind
    .map((device) => ({ device, fit: term ? termFit(term, identifiers, device) : rowFit(identifiers, device, ofKind) }))
    .filter(({ fit }) => fit);
  const [sure, ...rivals] = fits.filter(({ fit }) => fit === true).map(({ device }) => device);
  const candidates = fits.map(({ device }) => device);
  // The RTA shows only the first few matches, so there may be more out of sight.
  const isPartial = ({ devices }: Lookup): boolean => devices.length >= MAX_LOOKUP_MATCHES;
  const isWhole =
    id || fingerprint || !lookups.some(isPartial) || lookups.some((one) => one.devices.length > 0 && !isPartial(one));
  // What reads as an ID and as a plate is never settled by a guess.
  const isTorn = term && idIn(term) && candidates.length > 1;
  if (rivals.length > 0 || isTorn || !isWhole || (!sure && candidates.length > 1)) {
    const shown = candidates.length > 0 ? candidates : found;
    return {
      verdict: 'ambiguous',
      candidates: shown,
      cause: `Several devices fit ${named}: ${ids(shown)}${isWhole ? '' : ' and perhaps more'}.`,
    };
  }
  if (sure) return { verdict: 'sure', device: sure };
  if (fits[0]) return { verdict: 'near', candidates, cause: String(fits[0].fit) };
  const isOurs = term ? isExactId(term) : fingerprint || (id && !identifiers.isLoose) || !(vin || plate);
  // It must not pass for a stranger, since a registered plate may be in it.
  if (!isOurs && termsOf(identifiers).some((text) => /[\p{Cc}<>*?()[\],;|]/u.test(text))) {
    return {
      verdict: 'bad',
      fault: new Fault('malformed', `${named} is not one plate or VIN. Remove what else is in the cell.`),
    };
  }
  if (!isOurs) return { verdict: 'unknown' };
  const cause = `No ${kind === 'rsu' ? 'RSU' : (kind ?? 'device')} has ${named}. Check it for a typing mistake.`;
  return { verdict: 'bad', fault: new Fault('not-found', cause) };
}
