import { SakmpError } from '../../../../protocol/core/errors.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';

/** Stands for bytes that could not be decoded. It is half a surrogate pair, which no decoder gives out. */
export const UNREADABLE = '\ud800';

// Bytes 0x80 to 0x9F. Some versions of Node decode windows-1252 as Latin-1, which differs in just these.
const WINDOWS_1252 = `€${UNREADABLE}‚ƒ„…†‡ˆ‰Š‹Œ${UNREADABLE}Ž${UNREADABLE}${UNREADABLE}‘’“”•–—˜™š›œ${UNREADABLE}žŸ`;

/** Bytes as Windows-1252. */
export function western(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => WINDOWS_1252[byte - 0x80] ?? String.fromCharCode(byte)).join('');
}

/** Windows' names for encodings that the web knows by others. */
const ALIASES: Readonly<Record<string, string>> = {
  874: 'windows-874',
  932: 'shift_jis',
  936: 'gbk',
  949: 'euc-kr',
  950: 'big5',
  65001: 'utf-8',
};

/** The standard name of an encoding, from any that people know it by. */
export function encodingNamed(name: string): string {
  const page = /^(?:cp|ms|win(?:dows)?)?[-_ ]?(\d+)$/i.exec(name.trim())?.[1];
  const label = page ? (ALIASES[page] ?? `cp${page}`) : name.replace(/^utf_?-?(8|16)[-_]?(le|be|)(sig)?$/i, 'utf-$1$2');
  const encoding = attempt(() => new TextDecoder(label).encoding);
  if (encoding) return encoding;
  const known = 'utf-8, windows-1250, windows-1251, windows-1252, gbk, big5, shift_jis or euc-kr';
  throw new SakmpError('invalid-argument', `"${name}" is not an encoding that can be read. Name one such as ${known}.`);
}

// What other scripts look like as Windows-1252, and Western text does not: accented letters in a row, but for the pairs
// that Western languages have, or a rare sign against a letter.
const PAIRS = /[ß-öø-ÿšž]{2}|Ç[ÃÕ]|[ÄÖÜ]ß|ÄÄ|ÖÖ|ÉÉ/g;
const RARE = '[ƒ†‡ˆ‰˜¢¤¥¦¨¬¯±¶¸¹³¼½¾¡¿÷•]';
const UNWESTERN = new RegExp(String.raw`[¡-ÿ]{2}|${RARE}\p{L}|\p{L}${RARE}|(?<!\p{L})[À-ßá-çê-ÿ](?!\p{L})`, 'u');
// Letters where no Western language puts them, but Czech, Croatian, Romanian and Latvian have theirs; and signs in a row.
const MISPLACED =
  /[ìÈ]\p{Ll}|è(?![^\P{L}aeiou]+[es]|\P{L}|$)|î(?![clmnt])|\p{Ll}{2}[ºª]|[ºª]\p{Ll}{2}|\P{ASCII}{4}|[‚„‘’“”–—™›‹][^\p{L}\p{ASCII}\s]/u;
/** These are the same bytes in the Central European and Turkish code pages, so they cannot be those misread. */
const COMMON = /^[\0-\x7fÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúüŠš€„…‘’“”–—°§«»·©®\xa0]*$/;

/** In GBK, some first characters of plates have the bytes of a rare sign in UTF-8. */
const GBK_AS_UTF8 = /(?<![\p{L}\p{N}])[²³¹¼-¾\u02b0-\u02ff\u0460-\u0481\u0500-\u052f](?=[A-Z])/gu;

/** Whether text that is valid UTF-8 has nothing beyond ASCII that speaks for it. */
export function isDoubtfulUtf8(text: string): boolean {
  return !/\P{ASCII}/u.test(text.replace(GBK_AS_UTF8, ''));
}

/** Whether a cell that was read as Windows-1252 is spelled as Western text is. */
export function looksWestern(cell: string): boolean {
  return !MISPLACED.test(cell) && !UNWESTERN.test(cell.replace(PAIRS, 'xx').replace(/[«»]/g, '"'));
}

/** The detector's confidence, out of 100, below which it is only guessing. */
const GUESS = 30;
/** How far ahead of the next encoding it must put Windows-1252, where the two read differently. */
const LEAD = 1.3;

interface Reading {
  readonly encoding: string;
  readonly confidence: number;
  readonly text: string;
}

/** What `sample` says in each encoding that a detector finds likely, the likeliest first. */
async function readingsOf(sample: Uint8Array): Promise<Reading[]> {
  const { analyse } = await import('chardet');
  return analyse(sample).flatMap(({ name, confidence }) => {
    const reading = attempt(() => {
      const decoder = new TextDecoder(name, { fatal: true });
      const { encoding } = decoder;
      return { encoding, confidence, text: encoding === 'windows-1252' ? western(sample) : decoder.decode(sample) };
    });
    return reading && confidence > 0 && !/\p{Co}|[\x80-\x9f]/u.test(reading.text) ? [reading] : [];
  });
}

/** Whether `sample`, the cells of a file that are not ASCII, is surely Windows-1252. */
export async function isSurelyWestern(sample: Uint8Array): Promise<boolean> {
  const [readings, text] = [await readingsOf(sample), western(sample)];
  const agreeing = readings.find((reading) => reading.text === text)?.confidence ?? 0;
  const rival = readings.find((reading) => reading.text !== text)?.confidence ?? 0;
  return COMMON.test(text) ? rival <= Math.max(agreeing, GUESS) : agreeing >= Math.max(GUESS, rival * LEAD);
}

/** Offered as well, since a few plates are too little for a detector. */
const WIDESPREAD = ['windows-1252', 'windows-1250', 'windows-1251', 'gb18030', 'shift_jis', 'euc-kr'];
const EXAMPLE_LENGTH = 16;

/** The refusal of a file whose encoding is in doubt. It shows a cell in each likely one, for a person to recognise. */
export async function encodingInDoubt(sample: Uint8Array): Promise<SakmpError> {
  const likely = (await readingsOf(sample)).filter(({ confidence }) => confidence >= GUESS).slice(0, 2);
  const cells = western(sample).trim().split('\n');
  const odd = Math.max(
    0,
    cells.findIndex((cell) => !looksWestern(cell)),
  );
  const examples = new Map<string, string>();
  for (const encoding of [...likely.map((reading) => reading.encoding), 'utf-8', ...WIDESPREAD]) {
    const text =
      encoding === 'windows-1252'
        ? western(sample)
        : attempt(() => new TextDecoder(encoding, { fatal: true }).decode(sample));
    const example = [...(text?.trim().split('\n')[odd] ?? '')].slice(0, EXAMPLE_LENGTH).join('').trim();
    if (example && !/\p{C}/u.test(example) && !examples.has(example)) examples.set(example, encoding);
  }
  const choices = [...examples].map(([example, encoding]) => `${encoding} gives "${example}"`).join(', ');
  return new SakmpError(
    'bad-encoding',
    'The encoding of this file is in doubt, or it mixes two, so none of it was used. Save it as "CSV UTF-8", or name ' +
      `the encoding (--encoding NAME)${choices && `: ${choices}`}.`,
  );
}
