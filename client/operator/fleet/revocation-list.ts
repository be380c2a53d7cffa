import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { bytesOf } from '../../../protocol/api/keys/bytes-of.ts';
import { echo, Fault, PRIVATE_KEY } from '../../../protocol/api/keys/fault.ts';
import { compress, hasKeyText, type KeyOptions, readKey } from '../../../protocol/api/keys/spelling.ts';
import { MAX_MARK_LENGTH } from '../../../protocol/api/limits.ts';
import { fingerprintOf } from '../../../protocol/api/matching.ts';
import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { type DeviceId, parseId } from '../../../protocol/ids.ts';
import { DETAIL_COLUMNS, detailFault } from './cells/details.ts';
import { hasPrivateHalf } from './cells/private-keys.ts';
import { MAX_LIST_ROWS } from './limits.ts';
import { Problems, type Spot } from './problems.ts';
import type { ByteSource } from './rows/encoding.ts';
import { readRows } from './rows/rows.ts';
import type { ParsedRow, Shape } from './rows/shape.ts';

/** What a row says of the device that it means. All of it has to fit that device. */
export interface Clues {
  id?: DeviceId;
  /** As written, or worked out from a public key. */
  fingerprint?: string;
  /** If a fingerprint as written were really a private key, the fingerprint of its public half. */
  ifPrivate?: string;
  vin?: string;
  plate?: string;
  label?: string;
  /** From a list without a header: an ID, VIN, plate or label. */
  term?: string;
}

/** A revocation list as it was read, before the RTA is asked. */
export interface RevocationList {
  readonly entries: readonly (Spot & Clues)[];
  readonly problems: Problems;
  readonly remarks: readonly string[];
}

const NAMING = ['id', 'key', 'fingerprint', 'vin', 'plate', 'label'] as const;

function idIn(text: string): DeviceId | undefined {
  return /^\s*[VR]/i.test(text) ? attempt(() => parseId(text)) : undefined;
}

const SHAPE: Shape = {
  wanted: NAMING,
  required: NAMING,
  isData: (line) => hasKeyText(line) || idIn(line) !== undefined,
  refuseBare: () => undefined,
  maxRows: MAX_LIST_ROWS,
};

const NAMELESS = new Fault('missing-column', 'It has no ID, VIN, plate, label, fingerprint or public key.');
const TWO_KEYS = new Fault('ambiguous', 'Its fingerprint is not that of its public key. Correct one of them.');

function fingerprintIn(text: string): Uint8Array | undefined {
  const bytes = /^[0-9a-f\s:-]+$/i.test(text) ? bytesOf(text) : undefined;
  return bytes?.length === 32 ? bytes : undefined;
}

function cluesIn({ cells, text }: ParsedRow, options: KeyOptions): Clues | Fault {
  if (cells instanceof Fault) return cells;
  const { crypto = nobleCrypto } = options;
  const { bare } = cells;
  const clues: Clues = {};
  const writtenPrint = cells.fingerprint ?? (bare && fingerprintIn(bare) ? bare : undefined);
  // A word longer than any VIN or plate is taken for a key, so that a stray line of a private one is never a term.
  const isKey = bare && !writtenPrint && (hasKeyText(bare) || /[A-Za-z0-9+/]{33}/.test(bare));
  const writtenKey = cells.key ?? (isKey ? bare : undefined);
  if (writtenKey) {
    const key = readKey(writtenKey, options);
    if (key instanceof Fault) return key;
    clues.fingerprint = fingerprintOf(hexToBytes(compress(key)));
    if (hasPrivateHalf(text, compress(key), crypto)) return PRIVATE_KEY;
  }
  if (writtenPrint) {
    const bytes = fingerprintIn(writtenPrint);
    if (!bytes) return new Fault('malformed', `The fingerprint ${echo(writtenPrint)} is not 64 hex digits.`);
    if (clues.fingerprint && clues.fingerprint !== bytesToHex(bytes)) return TWO_KEYS;
    if (!clues.fingerprint) clues.ifPrivate = attempt(() => fingerprintOf(crypto.secret(bytes).publicKey));
    clues.fingerprint = bytesToHex(bytes);
  }
  for (const detail of DETAIL_COLUMNS) {
    const value = cells[detail];
    const fault = value && detailFault(detail, value);
    if (fault) return fault;
    if (value) clues[detail] = value;
  }
  if (bare && !clues.fingerprint)
    return detailFault(bare.length > MAX_MARK_LENGTH ? 'label' : 'plate', bare) ?? { term: bare };
  const id = cells.id && idIn(cells.id);
  if (id) clues.id = id;
  // Beside other columns, an "ID" of another form is the sender's own numbering.
  if (Object.keys(clues).length > 0) return clues;
  return cells.id ? new Fault('malformed', `${echo(cells.id)} is not an ID such as V-12 or R-3.`) : NAMELESS;
}

/** Reads a bare list of IDs, plates, VINs, fingerprints or public keys, or CSV or JSON Lines with such columns. */
export async function parseRevocationList(source: ByteSource, options: KeyOptions = {}): Promise<RevocationList> {
  const entries: (Spot & Clues)[] = [];
  const problems = new Problems();
  const remarks: string[] = [];
  for await (const rows of readRows(source, SHAPE, remarks)) {
    for (const parsed of rows) {
      const clues = cluesIn(parsed, options);
      if (clues instanceof Fault) problems.add(parsed, clues);
      else entries.push({ row: parsed.row, line: parsed.line, ...clues });
    }
  }
  return { entries, problems, remarks };
}
