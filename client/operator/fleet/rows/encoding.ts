import { concatBytes } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { ENCODING_SAMPLE_BYTES, READ_BYTES, SNIFF_BYTES } from '../limits.ts';
import {
  encodingInDoubt,
  encodingNamed,
  isDoubtfulUtf8,
  isSurelyWestern,
  looksWestern,
  UNREADABLE,
  western,
} from './code-page.ts';

const SAVE_AS = 'Save the sheet as .xlsx or "CSV UTF-8", and use that file.';
const NOT_TEXT: readonly (readonly [start: string, what: string])[] = [
  ['\xd0\xcf\x11\xe0', `an .xls workbook, or one with a password. ${SAVE_AS}`],
  ['\x1f\x8b', 'compressed with gzip. Unpack it first.'],
  ['%PDF-', 'a PDF. Ask for the list as a workbook or CSV.'],
  ['{\\rtf', 'rich text. Save it as plain text.'],
  ['\xff\xfe\0\0', 'in UTF-32. Save it as UTF-8.'],
  ['\0\0\xfe\xff', 'in UTF-32. Save it as UTF-8.'],
];

/** The encoding that a file's start gives away, if it does. A file that is not text is refused. */
function markedEncoding(head: Uint8Array): string | undefined {
  const start = String.fromCharCode(...head.subarray(0, SNIFF_BYTES));
  const known = NOT_TEXT.find(([magic]) => start.startsWith(magic));
  if (known) throw new SakmpError('unreadable-file', `This file is ${known[1]}`);
  if (start.startsWith('\xef\xbb\xbf')) return 'utf-8';
  if (start.startsWith('\xff\xfe')) return 'utf-16le';
  if (start.startsWith('\xfe\xff')) return 'utf-16be';
  // Keys and separators are ASCII, so in UTF-16 most characters have one zero byte, always on the same side.
  const pairs: string[] = start.match(/../gs) ?? [];
  const mostly = (zero: 0 | 1): boolean =>
    pairs.filter((pair) => pair[zero] === '\0').length * 2 > pairs.length && !pairs.includes('\0\0');
  if (mostly(1)) return 'utf-16le';
  if (mostly(0)) return 'utf-16be';
  // An eighth of random bytes are control characters, and far more in most binary formats.
  const controls = [...start].filter((byte) => byte < ' ' && !'\t\n\r\f\x1a'.includes(byte)).length;
  if (controls * 16 <= start.length) return undefined;
  throw new SakmpError('unreadable-file', 'This file is not text, an .xlsx workbook, or a key or certificate in DER.');
}

const STRICT_UTF8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });
const ONE_FOR_ONE = new TextDecoder('latin1');

/**
 * Decodes one file. Without a mark or a named encoding it reads UTF-8 or else Windows-1252, on trial: it is shown the
 * cells that are used, and {@link confirm} refuses the file unless they bear that out. Ignored columns may hold anything.
 */
export class Decoding {
  /** From the file's mark or the operator. */
  readonly #known: string | undefined;
  readonly #isMarked: boolean;
  /** On trial. ASCII is the same in both, so the first other byte decides, however late it comes. */
  #isUtf8: boolean | undefined;
  /** The first cells that are not ASCII, a line each. */
  #sample: Uint8Array = Uint8Array.of(0x0a);
  readonly #seen = { beyondAscii: false, sureUtf8: false, garbled: false };

  constructor(head: Uint8Array, named?: string) {
    const [marked, given] = [markedEncoding(head), named ? encodingNamed(named) : undefined];
    this.#known = marked ?? given;
    this.#isMarked = marked !== undefined;
  }

  /** The file's text, piece by piece. */
  async *read(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
    const decoder = this.#known && !/^(utf-8|windows-1252)$/.test(this.#known) && new TextDecoder(this.#known);
    const decode = (bytes: Uint8Array, stream: boolean): string => {
      this.#collect(bytes);
      if (decoder) return decoder.decode(bytes, { stream }).replaceAll('\ufffd', UNREADABLE);
      return this.#eightBit(bytes);
    };
    let held: Uint8Array = new Uint8Array(0);
    for await (const piece of pieces) {
      const all = concatBytes(held, piece);
      // Stopping after a line's end never splits a cell. With none in sight, any ASCII byte splits no UTF-8 character.
      const isLong = all.length > SNIFF_BYTES;
      const end = all.lastIndexOf(0x0a) + 1 || (isLong ? all.findLastIndex((byte) => byte < 0x80) + 1 : 0);
      const cut = all.length - end > READ_BYTES ? all.length : end;
      held = all.subarray(cut);
      yield decode(all.subarray(0, cut), true);
    }
    yield decode(held, false);
  }

  /** Takes a cell that is used. */
  see(cell: string): void {
    if (!/\P{ASCII}/u.test(cell)) return;
    const seen = this.#seen;
    seen.beyondAscii = true;
    seen.sureUtf8 ||= !isDoubtfulUtf8(cell);
    seen.garbled ||= this.#isLossy && isUnreadable(cell);
    seen.garbled ||= this.#isUtf8 === false && !this.#known && !looksWestern(cell);
  }

  /** Refuses the file if those cells may be garbled. Otherwise gives what is worth saying of its encoding. */
  async confirm(): Promise<string | undefined> {
    const { beyondAscii, sureUtf8, garbled } = this.#seen;
    const [known, sample] = [this.#known, this.#sample];
    if (!beyondAscii) return undefined;
    if (known) {
      const asUtf8 = this.#isMarked || known === 'utf-8' ? undefined : attempt(() => STRICT_UTF8.decode(sample));
      const isUtf8 = asUtf8 !== undefined && !isDoubtfulUtf8(asUtf8);
      if (!garbled && !isUtf8) return undefined;
      const cause = isUtf8 ? `This file is in UTF-8, not ${known}` : `Some of this file is not in ${known}`;
      throw new SakmpError(
        'bad-encoding',
        `${cause}, so none of it was used. Check the encoding, or save it as "CSV UTF-8".`,
      );
    }
    if (garbled || !(this.#isUtf8 ? sureUtf8 : await isSurelyWestern(sample))) throw await encodingInDoubt(sample);
    return this.#isUtf8 ? undefined : 'The file is not in UTF-8, and was read as Windows-1252 (Western European).';
  }

  /** JSON can spell half a surrogate pair by itself, which is the fault of its row and not of the encoding. */
  get #isLossy(): boolean {
    return this.#sample.length > 1;
  }

  #collect(bytes: Uint8Array): void {
    if (this.#sample.length > ENCODING_SAMPLE_BYTES || !bytes.some((byte) => byte > 0x7f)) return;
    for (const { 0: cell, index } of ONE_FOR_ONE.decode(bytes).matchAll(/[^,;\t"\r\n]+/g)) {
      if (this.#sample.length > ENCODING_SAMPLE_BYTES || !/\P{ASCII}/u.test(cell)) continue;
      this.#sample = concatBytes(this.#sample, bytes.subarray(index, index + cell.length), Uint8Array.of(0x0a));
    }
  }

  #eightBit(bytes: Uint8Array): string {
    if (this.#known) this.#isUtf8 = this.#known === 'utf-8';
    const text = this.#isUtf8 === false ? undefined : attempt(() => STRICT_UTF8.decode(bytes));
    if (text !== undefined) {
      if (text.length < bytes.length) this.#isUtf8 = true;
      return text;
    }
    return ONE_FOR_ONE.decode(bytes).replace(/\P{ASCII}+/gu, ({ length }, at: number) => {
      const run = bytes.subarray(at, at + length);
      const asUtf8 = attempt(() => STRICT_UTF8.decode(run));
      this.#isUtf8 ??= asUtf8 !== undefined;
      if (this.#isUtf8) return asUtf8 ?? UNREADABLE;
      return asUtf8 === undefined || this.#known ? western(run) : UNREADABLE;
    });
  }
}

/** Whether some of `text` came from bytes that fit no encoding, or not the rest of the file's. */
export function isUnreadable(text: string): boolean {
  return /\p{Cs}/u.test(text);
}
