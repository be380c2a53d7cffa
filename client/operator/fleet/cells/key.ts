import { bytesToHex } from '@noble/hashes/utils.js';
import { bytesOf } from '../../../../protocol/api/keys/bytes-of.ts';
import { Fault, PRIVATE_KEY } from '../../../../protocol/api/keys/fault.ts';
import { compress, type KeyOptions, readKey } from '../../../../protocol/api/keys/spelling.ts';
import { nobleCrypto } from '../../../../protocol/crypto/noble.ts';
import type { Cells } from './columns.ts';
import { hasPrivateHalf } from './private-keys.ts';

const NO_POINT = new Fault(
  'invalid-key',
  'The x and y of a key have 32 bytes each, in hex, base64 or decimal. Give both.',
);

/** 64 hex digits. Programs that print a coordinate as a number drop its leading zeros, and DER adds one. */
function coordinate(text = ''): string | undefined {
  const digits = /^\d{65,78}$/.test(text) ? BigInt(text).toString(16) : /^(?:0x)?([0-9a-f]{56,66})$/i.exec(text)?.[1];
  const hex = (digits?.padStart(64, '0') ?? bytesToHex(bytesOf(text) ?? new Uint8Array(0))).replace(
    /^00(?=.{64}$)/,
    '',
  );
  return hex.length === 64 ? hex : undefined;
}

/** The key of a row whose whole text is `text`, from one cell or two, as {@link readKey} gives it. */
export function keyIn({ key, x, y }: Cells, text: string, options: KeyOptions): string | Fault | undefined {
  if (key === undefined && x === undefined && y === undefined) return undefined;
  const halves = key === undefined ? [coordinate(x), coordinate(y)] : [];
  if (halves.includes(undefined)) return NO_POINT;
  const point = readKey(key ?? `04${halves.join('')}`, options);
  if (point instanceof Fault) return point;
  const rest = key === undefined ? text.replace(x ?? '', '').replace(y ?? '', '') : text.replace(key, '');
  return hasPrivateHalf(rest, compress(point), options.crypto ?? nobleCrypto) ? PRIVATE_KEY : point;
}
