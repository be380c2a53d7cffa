import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { bytesOf } from '../../../../protocol/api/keys/bytes-of.ts';
import { echo, Fault } from '../../../../protocol/api/keys/fault.ts';
import { compress, hasKeyText, type KeyOptions } from '../../../../protocol/api/keys/spelling.ts';
import { MAX_MARK_LENGTH } from '../../../../protocol/api/limits.ts';
import { fingerprintOf } from '../../../../protocol/api/matching.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, KINDS, type Kind, parseId } from '../../../../protocol/core/ids.ts';
import { nobleCrypto } from '../../../../protocol/crypto/noble.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import type { Cells } from '../cells/columns.ts';
import { DETAIL_COLUMNS, detailFault, isPlaceholder } from '../cells/details.ts';
import { keyIn } from '../cells/key.ts';
import { hasBareSecret } from '../cells/private-keys.ts';
import { MAX_LIST_ROWS, MAX_SHOWN_LENGTH } from '../limits.ts';
import type { FileLocation } from '../problems.ts';
import type { ByteSource } from '../rows/bytes.ts';
import { strangeHeadings } from '../rows/csv-rows.ts';
import type { FileSchema, ReadOptions } from '../rows/reading.ts';
import { type Notes, readRows } from '../rows/rows.ts';

/** What a row says of the device that it means. All of it has to fit that device. */
export interface Identifiers {
  id?: DeviceId;
  /** Set if the ID is written as a case number or a plate might be, such as `R 2`. */
  isLoose?: boolean;
  /** As written, or worked out from a public key. */
  fingerprint?: string;
  /** If a fingerprint as written were really a private key, the fingerprint of its public half. */
  ifPrivate?: string;
  vin?: string;
  plate?: string;
  label?: string;
  kind?: Kind;
  /** From a list without a header: an ID, VIN, plate or label. */
  term?: string;
}

/** A row of a list. It has no identifiers if its cells are empty or placeholders. */
export interface Entry extends FileLocation {
  /** The row as it may be shown. */
  readonly input: string;
  readonly identifiers: Identifiers | Fault | undefined;
  /** Undefined if the list has no such column. */
  readonly status?: string | undefined;
}

/** A list of devices as it was read, before the RTA is asked. */
export interface DeviceList {
  readonly entries: readonly Entry[];
  readonly statusHeading: string | undefined;
  readonly remarks: readonly string[];
}

const NAMING = ['id', 'key', 'fingerprint', 'vin', 'plate', 'label'] as const;

/** The columns of a list. */
export const LIST_COLUMNS = [...NAMING, 'kind', 'status'] as const;

/** The ID that `text` could be. */
export function idIn(text: string): DeviceId | undefined {
  return /^\s*[VR]/i.test(text) ? attempt(() => parseId(text)) : undefined;
}

/** Whether `text` is an ID as the RTA writes it, in either case. */
export function isExactId(text: string): boolean {
  return /^[VR]\p{Pd}(0|[1-9]\d*)$/iu.test(text);
}

const SCHEMA: FileSchema = {
  wanted: LIST_COLUMNS,
  required: NAMING,
  spellings: [
    // On a police list this is the owner's.
    [/^name$/, null],
    [
      /^(?!(reg|registration|tax|mot|insurance|marital))\w*status$|^(disposition|outcome|statut|estado|stato|zustand)$/,
      'status',
    ],
    [/^(is|date)?(recovered|recovery|cancell?ed|found)(on|at|date)?$/, 'status'],
  ],
  isData: (line) => hasKeyText(line) || idIn(line) !== undefined,
  refuseBare(lines) {
    const strange = lines.some(hasKeyText) ? undefined : strangeHeadings(lines);
    if (!strange) return undefined;
    const remedy = 'Say which column holds what (--column plate=HEADING), or add a header row such as plate,vin.';
    return new SakmpError('missing-column', `None of ${strange} is a heading for plates, VINs, IDs or keys. ${remedy}`);
  },
  maxRows: MAX_LIST_ROWS,
};

const TWO_KEYS = new Fault('ambiguous', 'Its fingerprint is not that of its public key. Correct one of them.');

function fingerprintIn(text: string): Uint8Array | undefined {
  const bytes = /^[0-9a-f\s:-]+$/i.test(text) ? bytesOf(text) : undefined;
  return bytes?.length === 32 ? bytes : undefined;
}

function identifiersIn(written: Cells, text: string, options: KeyOptions): Identifiers | Fault | undefined {
  const cells: Cells = Object.fromEntries(Object.entries(written).filter(([, cell]) => !isPlaceholder(cell)));
  const { crypto = nobleCrypto } = options;
  const { bare } = cells;
  const identifiers: Identifiers = {};
  const writtenPrint = cells.fingerprint ?? (bare && fingerprintIn(bare) ? bare : undefined);
  // A word longer than any VIN or plate is taken for a key, so that a stray line of a private one is never a term.
  const isKey = bare && !writtenPrint && (hasKeyText(bare) || /[A-Za-z0-9+/]{33}/.test(bare));
  const key = keyIn(isKey ? { key: bare } : cells, text, options);
  if (key instanceof Fault) return key;
  if (key) identifiers.fingerprint = fingerprintOf(hexToBytes(compress(key)));
  if (writtenPrint) {
    const bytes = fingerprintIn(writtenPrint);
    if (!bytes) return new Fault('malformed', `The fingerprint ${echo(writtenPrint)} is not 64 hex digits.`);
    if (identifiers.fingerprint && identifiers.fingerprint !== bytesToHex(bytes)) return TWO_KEYS;
    if (!identifiers.fingerprint) identifiers.ifPrivate = attempt(() => fingerprintOf(crypto.secret(bytes).publicKey));
    identifiers.fingerprint = bytesToHex(bytes);
  }
  for (const detail of DETAIL_COLUMNS) {
    const value = cells[detail];
    const fault = value && detailFault(detail, value);
    if (fault) return fault;
    if (value) identifiers[detail] = value;
  }
  if (bare && !identifiers.fingerprint)
    return detailFault(bare.length > MAX_MARK_LENGTH ? 'label' : 'plate', bare) ?? { term: bare };
  const id = cells.id && idIn(cells.id);
  if (id) Object.assign(identifiers, { id, isLoose: !isExactId(cells.id ?? '') });
  // Beside other columns, an "ID" of another form is the sender's own numbering.
  if (Object.keys(identifiers).length > 0)
    return { ...identifiers, kind: KINDS.find((kind) => kind === cells.kind?.toLowerCase()) };
  return undefined;
}

/** A row without anything that could be a private key, which also leaves out public keys and fingerprints. */
function shown(text: string, identifiers: Entry['identifiers']): string {
  const short = text
    .trim()
    .replace(/[\w+/=:-]{33,}/g, (word) => `(${word.length} characters)`)
    .replace(/\t/g, ', ')
    .replace(/\s+/g, ' ')
    .replace(/\p{Cs}/gu, '?');
  if ((identifiers instanceof Fault && identifiers.code === 'private-key') || hasBareSecret(short))
    return '(not shown)';
  return short.length > MAX_SHOWN_LENGTH ? `${[...short].slice(0, MAX_SHOWN_LENGTH).join('')}…` : short;
}

/** Reads a bare list of IDs, plates, VINs, labels, fingerprints or public keys, or a table with such columns. */
export async function readList(source: ByteSource, options: KeyOptions & ReadOptions = {}): Promise<DeviceList> {
  const entries: Entry[] = [];
  const notes: Notes = { remarks: [] };
  for await (const rows of readRows(source, SCHEMA, notes, options)) {
    for (const { row, line, text, cells } of rows) {
      let identifiers = cells instanceof Fault ? cells : identifiersIn(cells, text, options);
      const { id, status } = cells instanceof Fault ? ({} as Cells) : cells;
      if (!identifiers && id && !NAMING.some((column) => column !== 'id' && notes.headings?.used.has(column))) {
        identifiers = new Fault('malformed', `${echo(id)} is not an ID such as V-12 or R-3.`);
      }
      entries.push({ row, line, input: shown(text, identifiers), identifiers, status });
    }
  }
  return { entries, statusHeading: notes.headings?.used.get('status'), remarks: notes.remarks };
}
