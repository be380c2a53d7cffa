import * as fc from 'fast-check';
import { expect, test } from 'vitest';
import { csvLines } from '../../../../client/operator/fleet/cells/csv.ts';
import { SeenKeys } from '../../../../client/operator/fleet/cells/seen-keys.ts';
import { readDevices } from '../../../../client/operator/fleet/device-file.ts';
import { MAX_ROW_LENGTH } from '../../../../client/operator/fleet/limits.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { rejectionOf } from '../../../support/outcome.ts';
import { pair, quoted, read } from './samples.ts';

const [a, b, c] = [1, 2, 3].map(pair);
const DEVICES = [
  {
    key: a.hex,
    label: 'Škoda “Müller” – 5 €',
    vin: 'WDB9066331S123456',
    plate: 'M-AB 12',
    position: { lat: 48.137, lon: 11.575 },
  },
  { key: b.hex, label: 'Bus 2', plate: '0012', position: { lat: -33.9, lon: -70.6 } },
  { key: c.hex },
];
const HEADER = 'key,label,vin,plate,lat,lon';
const ROWS = [
  `${a.hex},Škoda “Müller” – 5 €,WDB9066331S123456,M-AB 12,48.137,11.575`,
  `${b.compressed},Bus 2,,0012,-33.9,-70.6`,
  `${c.hex},,,,,`,
];
const lines = (...all) => `${all.flat().join('\n')}\n`;
const CLEAN = lines(HEADER, ROWS);
const JSONL = lines(DEVICES.map((device) => JSON.stringify(device)));
const eachCell = (change) => CLEAN.replace(/[^\n]+/g, (line) => line.split(',').map(change).join(','));
const WESTERN = { Š: 0x8a, '“': 0x93, '”': 0x94, '–': 0x96, '€': 0x80 };
const windows1252 = (text) => Buffer.from([...text].map((letter) => WESTERN[letter] ?? letter.charCodeAt(0)));
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each(
  Object.entries({
    clean: CLEAN,
    'a byte-order mark': `\ufeff${CLEAN}`,
    'a byte-order mark before a quote': `\ufeff${eachCell(quoted)}`,
    'UTF-16LE': utf16(`\ufeff${CLEAN}`),
    'UTF-16BE': utf16(`\ufeff${CLEAN}`).swap16(),
    'UTF-16LE without a mark': utf16(CLEAN),
    'UTF-16BE without a mark': utf16(CLEAN).swap16(),
    'Windows-1252': windows1252(CLEAN),
    CRLF: eachCell(quoted).replaceAll('\n', '\r\n'),
    CR: eachCell(quoted).replaceAll('\n', '\r'),
    'mixed line ends, and none at the end': `${HEADER}\r\n${ROWS[0]}\n${ROWS[1]}\r${ROWS[2]}`,
    'Ctrl-Z at the end': `${CLEAN}\x1a`,
    tabs: CLEAN.replaceAll(',', '\t'),
    'quotes between tabs': eachCell((cell) => cell && quoted(cell)).replaceAll(',', '\t'),
    'semicolons and decimal commas': CLEAN.replaceAll(',', ';').replaceAll('.', ','),
    'quoted decimal commas': CLEAN.replace(/(-?\d+)\.(\d+)/g, '"$1,$2"'),
    'a sep= line': `sep=;\r\n${CLEAN.replaceAll(',', ';')}`,
    'a title': lines('Fleet 7; keys, plates and "labels",,,,,', '', CLEAN),
    'a title that could be a heading': lines('Public keys', CLEAN),
    'blank rows and remarks': lines(
      '',
      '# made on Monday',
      HEADER,
      ',,,,,',
      ROWS[0],
      '  ',
      '# more',
      ROWS.slice(1),
      '',
    ),
    'padded cells': eachCell((cell) => ` ${cell}\u00a0 `),
    'padded quotes': eachCell((cell) => `  ${quoted(cell)} `),
    'other headings': lines('Public Key (hex),NAME,Chassis No.,licence_plate,Latitude [°],LNG', ROWS),
    'an unnamed index column': lines(
      `,${HEADER}`,
      ROWS.map((row, index) => `${index},${row}`),
    ),
    'a delimiter after each row': lines(
      HEADER,
      ROWS.map((row) => `${row},`),
    ),
    'short rows': CLEAN.replace(',,,,,', ''),
    'two files joined': lines(HEADER, ROWS[0], `\ufeff${HEADER}`, ROWS.slice(1)),
    'text forced by a formula': CLEAN.replace('0012', '="0012"'),
    'a typographic minus and compass points': CLEAN.replace('-33.9', '−33.9').replace('-70.6', '70.6° W'),
    'digits in full width': CLEAN.replace('48.137', '４８．１３７'),
    'a Markdown fence': lines('```csv', CLEAN, '```'),
    'a JSON array': JSON.stringify(DEVICES, null, 2),
    'a JSON array on one long line': `[${' '.repeat(MAX_ROW_LENGTH)}${JSON.stringify(DEVICES).slice(1)}`,
    'a JSON array with a remark, in a fence': lines('```json', '// Monday', JSON.stringify(DEVICES, null, 2), '```'),
    'a JSON array in an object': JSON.stringify({ id: 7, tags: ['new'], devices: DEVICES }),
    'JSON objects over several lines each': lines(DEVICES.map((device) => JSON.stringify(device, null, 2))),
    'JSON Lines': JSONL,
    'JSON Lines with remarks': lines('// exported on Monday, by night', JSONL, '# the end'),
    'JSON Lines in UTF-16 with blank lines': utf16(`\ufeff\r\n${JSONL.replaceAll('\n', '\r\n\r\n')}`),
    'JSON Lines with other names and nulls': lines(
      DEVICES.map(({ key, position, label = null, ...rest }) =>
        JSON.stringify({
          'Public Key': key,
          Label: label,
          ...rest,
          latitude: `${position?.lat ?? ''}`,
          lng: position?.lon,
        }),
      ),
    ),
  }),
)('a file with %s gives the same devices', async (_, content) => {
  for (const size of [65_536, 1]) {
    const { devices, faults } = await read(content, size);
    expect({ devices, faults }).toEqual({ devices: DEVICES, faults: [] });
  }
});

const filler = Array.from({ length: 700 }, (_, index) => `${pair(`filler ${index}`).hex},Bus ${index}`);

test('where a stream is cut changes nothing', async () => {
  const text = lines(
    'key,label',
    filler.slice(0, 60),
    `${quoted(a.spki('pem'))},巴士 🚌`,
    `${b.hex},"x\ny"`,
  ).replaceAll('\n', '\r\n');
  for (const content of [text, utf16(text)]) {
    for (const size of [1, 3, 7]) {
      const { devices } = await read(content, size);
      expect(devices.slice(60)).toEqual([
        { key: a.hex, label: '巴士 🚌' },
        { key: b.hex, label: 'x\r\ny' },
      ]);
    }
  }
});

test('a Windows-1252 byte is understood when it first comes late in a file', async () => {
  const { devices, remarks } = await read(windows1252(lines('key,label', filler, `${a.hex},Café €`)));
  expect(devices.at(-1).label).toBe('Café €');
  expect(remarks).toEqual([expect.stringContaining('Windows-1252')]);
});

test.each([
  ['UTF-8 and then Windows-1252', Buffer.from('Müller'), windows1252('Café')],
  ['Windows-1252 and then UTF-8', windows1252('Müller'), Buffer.from('Café')],
  ['GBK', windows1252('Müller'), Buffer.from('bea9413132', 'hex')],
  ['Windows-1251', Buffer.from('Müller', 'latin1'), Buffer.from('c0e2f2eee1f3f1', 'hex')],
])('text in %s refuses the whole file', async (_, first, last) => {
  const parts = [`key,label\n${a.hex},`, first, lines('', filler), `${b.hex},`, last];
  expect(await rejectionOf(read(Buffer.concat(parts.map((part) => Buffer.from(part)))))).toBe('bad-encoding');
});

test.each([
  '48.137,11.575',
  '48.137, 11.575',
  '(48.137 11.575)',
  '48,137; 11,575',
  '48,137 11,575',
  '48,137, 11,575',
  '48.137° N 11.575° E',
  'N48.137 E11.575',
])('the position %s is read from one column', async (cell) => {
  expect((await read(lines('key,position', `${a.hex},"${cell}"`))).devices[0].position).toEqual(DEVICES[0].position);
});

test.each([
  ['key,lat,lon', '48,137,11,575', 'ambiguous', 'decimal commas'],
  ['key,lat,lon,label,plate', '48,137,11,575', 'ambiguous', 'decimal commas'],
  ['key,lat,lon,label', '48,137,11', 'ambiguous', 'decimal commas'],
  ['key,label,plate', 'Bus, red,', 'ambiguous', '4 cells'],
  ['key,position', '48.137,11.575', 'ambiguous', '3 cells'],
  ['key,position', '"48,137"', 'ambiguous', 'decimal commas'],
  ['key,vin', '1.2E+16', 'ambiguous', '"1.2E+16"'],
  ['key,plate', '#N/A', 'ambiguous', '"#N/A"'],
  ['key,lat,lon', '103.8,1.35', 'invalid-position', 'swapped'],
  ['key,lat,lon', '48.1,', 'invalid-position', 'longitude is missing'],
  ['key,lat,lon', '48.137.154,11', 'invalid-position', 'decimal degrees'],
  ['key,lat,lon', '11.5 E,48.1 N', 'invalid-position', 'decimal degrees'],
  ['key,label', 'x'.repeat(201), 'too-large', '201 characters'],
  ['key,label', 'a\0b', 'malformed', 'NUL'],
  ['key,label', '"Bus" 2', 'malformed', 'quote'],
  ['key,status', 'revoked', 'key-revoked', 'revoked'],
  ['key,kind', 'rsu', 'wrong-kind', 'rsu'],
])('under %s, bad row %# is refused with its cause', async (header, cells, code, words) => {
  const { devices, faults } = await read(lines(header, b.hex, '', `${a.hex},${cells}`, c.hex));
  expect(faults).toEqual([{ row: 4, line: 4, code, cause: expect.stringContaining(words) }]);
  expect(devices).toEqual([{ key: b.hex }, { key: c.hex }]);
});

test.each([
  [`{"key":"${a.hex}"`, 'malformed'],
  ['{"label":"Bus"}', 'missing-key'],
  [`{"key":"${a.hex}","key":"${c.hex}"}`, 'ambiguous'],
  [`{"key":"${a.hex}","publicKey":"${c.hex}"}`, 'ambiguous'],
  [`{"key":"${a.hex}","vin":12345678901234567}`, 'ambiguous'],
  [`{"key":"${a.hex}","position":[11.5,48.1]}`, 'ambiguous'],
  [`{"key":"${a.hex}","label":["Bus"]}`, 'malformed'],
  [`{"key":"${a.hex}","label":"\\ud800"}`, 'bad-encoding'],
])('JSON line %# is refused', async (line, code) => {
  const { devices, faults } = await read(lines(line, JSON.stringify({ key: b.hex })));
  expect([devices, faults]).toMatchObject([[{ key: b.hex }], [{ row: 1, code }]]);
});

test.each([
  [
    'two key columns',
    lines('Fleet', 'key,Public Key', `${a.hex},${b.hex}`),
    'ambiguous',
    'Row 2: Both "key" and "Public Key"',
  ],
  ['two positions', lines('key,position,lat,lon', a.hex), 'ambiguous', 'Row 1'],
  ['the longitude first', lines('key;Position (lon, lat)', a.hex), 'ambiguous', 'longitude first'],
  ['no key column', lines('label,plate', 'Bus,B1'), 'missing-column', 'Public key'],
  ['no header', lines(ROWS.slice(0, 2)), 'missing-column', 'header'],
  ['a quote left open', lines('key,label', a.hex, `${b.hex},"Bus`, c.hex), 'malformed', 'Row 3'],
  ['a quote that swallows rows', lines('key,label', `${a.hex},"Bus`, b.hex, `${c.hex},"Van"`), 'malformed', 'Row 2'],
  ['a quote left open in a long file', lines('key,label', `${a.hex},"Bus`, filler), 'too-large', 'Row 2'],
  ['nothing', '', 'unreadable-file', 'no rows'],
  ['a header alone', HEADER, 'unreadable-file', 'no rows'],
  ['a workbook cut short', 'PK\x03\x04\x14\0', 'unreadable-file', '.xlsx'],
  ['other binary data', Buffer.concat([a.point, Buffer.alloc(40)]), 'unreadable-file', 'not text'],
  ['a JSON array cut short', JSON.stringify(DEVICES, null, 2).slice(0, -9), 'malformed', 'line 1'],
  ['two JSON arrays', JSON.stringify({ old: DEVICES, new: DEVICES }), 'ambiguous', 'arrays'],
  ['unknown headings', lines('Schlüssel;Nr', `${a.hex};1`), 'missing-column', '"Schlüssel", "Nr"'],
])('a file with %s is refused whole', async (_, content, code, words) => {
  await expect(read(content)).rejects.toMatchObject({ code, message: expect.stringContaining(words) });
});

test('an endless line is refused after a bounded read', async () => {
  let sent = 0;
  async function* endless() {
    for (; ; sent += 1000) yield Buffer.alloc(1000, 'x');
  }
  expect(await rejectionOf(readDevices(endless(), 'vehicle', []).next())).toBe('too-large');
  expect(sent).toBeLessThan(2 * MAX_ROW_LENGTH);
});

test('rows are numbered as a spreadsheet does, and lines as a text editor does', async () => {
  const { faults } = await read(lines('sep=,', 'key,label', `${quoted(a.spki('pem').trim())},Bus`, '', ',Van'));
  expect(faults).toMatchObject([{ row: 4, line: 8, code: 'missing-key' }]);
});

test('ignored columns are named', async () => {
  const { devices, remarks } = await read(lines('key,Nmbr Plt,name,label', `${a.hex},B1,x,Bus`));
  expect([devices, remarks]).toEqual([
    [{ key: a.hex, label: 'Bus' }],
    ['These columns were ignored: "Nmbr Plt", "name".'],
  ]);
});

test('the set of seen keys is exact as it grows, also for keys that differ in one bit', () => {
  const seen = new SeenKeys();
  const key = (n) => `0${2 + (n & 1)}${(n >> 1).toString(16).padStart(64, '0')}`;
  const numbers = Array.from({ length: 20_000 }, (_, n) => n);
  expect(numbers.filter((n) => seen.add(key(n), { row: n, line: n + 5 }))).toEqual([]);
  expect(numbers.map((n) => seen.add(key(n), { row: 0, line: 0 }))).toEqual(
    numbers.map((n) => ({ row: n, line: n + 5 })),
  );
});

test('the writer makes formulas text, and leaves negative numbers alone', () => {
  expect(csvLines([['=1+1', '+1', '-1', '@a', '\tx', '\rx', ' =1', "'=1", "'t", 'a;b', -33.9, null]])).toBe(
    `'=1+1,'+1,'-1,'@a,"'\tx","'\rx",' =1,''=1,'t,"a;b",-33.9,\r\n`,
  );
});

const marks = fc.constantFrom(...'=+-@\t\r\n \'",;#a1é\ufeff\u00a0＝🚌');

test('whatever label is written is read back the same', async () => {
  const label = fc.string({ unit: marks, minLength: 1, maxLength: 8 });
  await fc.assert(
    fc.asyncProperty(label, async (text) => {
      const { devices } = await read(
        csvLines([
          ['label', 'key', 'plate'],
          [text, a.hex, text],
        ]),
      );
      expect(devices).toEqual([{ key: a.hex, label: text, plate: text }]);
    }),
    { numRuns: 1000 },
  );
});

test('any damage to a file ends in rows or in a typed refusal', async () => {
  const edits = fc.array(fc.tuple(fc.nat(CLEAN.length), fc.nat(255)), { maxLength: 6 });
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(CLEAN, JSONL), edits, async (text, changes) => {
      const bytes = Buffer.from(text);
      for (const [at, value] of changes) bytes[at] = value;
      const outcome = await read(bytes).catch((error) => error);
      expect(outcome instanceof SakmpError || outcome.devices.length + outcome.faults.length > 0).toBe(true);
    }),
    { numRuns: 300 },
  );
});
