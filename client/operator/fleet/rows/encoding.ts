import { concatBytes } from '@noble/hashes/utils.js';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { SakmpError } from '../../../../protocol/errors.ts';
import { READ_BYTES, SNIFF_BYTES } from '../limits.ts';

/** A file: a browser's `File`, or a stream of bytes such as Node's. It is read once. */
export type ByteSource = Blob | AsyncIterable<Uint8Array>;

/** Takes a remark on how a file was understood. */
export type Remark = (text: string) => void;

/** Stands for bytes that could not be decoded. It is half a surrogate pair, which no decoder gives out. */
const UNREADABLE = '\ud800';

// Bytes 0x80 to 0x9F. Some versions of Node decode windows-1252 as Latin-1, which differs in just these.
const WINDOWS_1252 = `€${UNREADABLE}‚ƒ„…†‡ˆ‰Š‹Œ${UNREADABLE}Ž${UNREADABLE}${UNREADABLE}‘’“”•–—˜™š›œ${UNREADABLE}žŸ`;
// What Cyrillic, Greek or Asian code pages look like as Windows-1252, and Western text does not: a long run of
// accented letters, or a rare sign against another such character.
const RARE = '[ƒ†‡ˆ‰˜¢¤¥¦¨¬¯±´¶·¸¹¼½¾]';
const FOREIGN = new RegExp(`[¡-ÿ]{5}|[À-ÿ]{4}|${RARE}[¡-ÿ]|[¡-ÿ]${RARE}|${UNREADABLE}`);

const SAVE_AS_CSV = 'Save the sheet as "CSV UTF-8" and use that file.';
const NOT_TEXT: readonly (readonly [start: string, what: string])[] = [
  ['PK\x03\x04', `an .xlsx or .ods workbook, or a zip archive. ${SAVE_AS_CSV}`],
  ['\xd0\xcf\x11\xe0', `an .xls workbook. ${SAVE_AS_CSV}`],
  ['\x1f\x8b', 'compressed with gzip. Unpack it first.'],
  ['%PDF-', 'a PDF. Ask for the list as CSV or JSON Lines.'],
  ['{\\rtf', 'rich text. Save it as plain text.'],
  ['\xff\xfe\0\0', 'in UTF-32. Save it as UTF-8.'],
  ['\0\0\xfe\xff', 'in UTF-32. Save it as UTF-8.'],
];

/** Decodes the next bytes of a file, or with none, what is left at its end. */
type Decoder = (bytes?: Uint8Array) => string;

function utf16(label: 'utf-16le' | 'utf-16be'): Decoder {
  const decoder = new TextDecoder(label);
  return (bytes) => decoder.decode(bytes, { stream: bytes !== undefined }).replaceAll('\ufffd', UNREADABLE);
}

/** ASCII is the same in UTF-8 and Windows-1252, so the first other byte decides, however late it comes. */
function eightBit(remark: Remark): Decoder {
  const strict = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
  const oneForOne = new TextDecoder('latin1');
  let isUtf8: boolean | undefined;
  let isForeign = false;
  let held: Uint8Array = new Uint8Array(0);

  const decodeRun = (run: Uint8Array): string => {
    const text = attempt(() => strict.decode(run));
    if (isUtf8 === undefined && text === undefined) {
      remark('The file is not in UTF-8, and was read as Windows-1252 (Western European).');
    }
    isUtf8 ??= text !== undefined;
    if (isUtf8 || text !== undefined) return (isUtf8 && text) || UNREADABLE;
    const western = Array.from(run, (byte) => WINDOWS_1252[byte - 0x80] ?? String.fromCharCode(byte)).join('');
    isForeign ||= FOREIGN.test(western);
    return isForeign ? UNREADABLE : western;
  };

  return (more) => {
    const all = more ? concatBytes(held, more) : held;
    // Stopping after an ASCII byte never splits a character. With none in sight, the row is too long anyway.
    const end = more && held.length < READ_BYTES ? all.findLastIndex((byte) => byte < 0x80) + 1 : all.length;
    const bytes = all.subarray(0, end);
    held = all.subarray(end);
    const text = isUtf8 === false ? undefined : attempt(() => strict.decode(bytes));
    if (text === undefined) {
      return oneForOne
        .decode(bytes)
        .replace(/\P{ASCII}+/gu, (run, at: number) => decodeRun(bytes.subarray(at, at + run.length)));
    }
    if (text.length < bytes.length) isUtf8 = true;
    return text;
  };
}

function decoderFor(head: Uint8Array, remark: Remark): Decoder {
  const start = String.fromCharCode(...head.subarray(0, SNIFF_BYTES));
  const known = NOT_TEXT.find(([magic]) => start.startsWith(magic));
  if (known) throw new SakmpError('unreadable-file', `This file is ${known[1]}`);
  if (start.startsWith('\xff\xfe')) return utf16('utf-16le');
  if (start.startsWith('\xfe\xff')) return utf16('utf-16be');
  // Keys and separators are ASCII, so in UTF-16 most characters have one zero byte, always on the same side.
  const pairs: string[] = start.match(/../gs) ?? [];
  const mostly = (zero: 0 | 1): boolean =>
    pairs.filter((pair) => pair[zero] === '\0').length * 2 > pairs.length && !pairs.includes('\0\0');
  if (mostly(1)) return utf16('utf-16le');
  if (mostly(0)) return utf16('utf-16be');
  // An eighth of random bytes are control characters, and far more in most binary formats.
  const controls = [...start].filter((byte) => byte < ' ' && !'\t\n\r\f\x1a'.includes(byte)).length;
  if (controls * 16 > start.length) {
    throw new SakmpError('unreadable-file', `This file is not text. Give CSV or JSON Lines. ${SAVE_AS_CSV}`);
  }
  return eightBit(remark);
}

async function* piecesOf(source: ByteSource): AsyncGenerator<Uint8Array> {
  if (Symbol.asyncIterator in source) {
    for await (const bytes of source) {
      for (let at = 0; at < bytes.length; at += READ_BYTES) yield bytes.subarray(at, at + READ_BYTES);
    }
    return;
  }
  for (let at = 0; at < source.size; at += READ_BYTES) {
    yield new Uint8Array(await source.slice(at, at + READ_BYTES).arrayBuffer());
  }
}

/** A file's text, piece by piece. `onBytes` hears how many bytes have been read so far. */
export async function* readText(
  source: ByteSource,
  remark: Remark,
  onBytes?: (bytes: number) => void,
): AsyncGenerator<string> {
  let decode: Decoder | undefined;
  let head: Uint8Array = new Uint8Array(0);
  let total = 0;
  for await (const bytes of piecesOf(source)) {
    total += bytes.length;
    onBytes?.(total);
    if (decode) {
      yield decode(bytes);
      continue;
    }
    head = concatBytes(head, bytes);
    if (head.length < SNIFF_BYTES) continue;
    decode = decoderFor(head, remark);
    yield decode(head);
  }
  if (!decode) {
    decode = decoderFor(head, remark);
    yield decode(head);
  }
  yield decode();
}

/** Whether some of `text` came from bytes that fit no encoding, or not the rest of the file's. */
export function isUnreadable(text: string): boolean {
  return /\p{Cs}/u.test(text);
}
