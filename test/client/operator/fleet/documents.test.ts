import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { strToU8, unzipSync, zipSync } from 'fflate';
import { expect, test } from 'vitest';
import writeWorkbook from 'write-excel-file/node';
import { MAX_DOCUMENT_BYTES, MAX_INFLATED_BYTES } from '../../../../client/operator/fleet/limits.ts';
import { readTokenFile } from '../../../../client/operator/fleet/token-file.ts';
import { rejectionOf } from '../../../support/outcome.ts';
import { inPieces, pair, quoted, read } from './samples.ts';

const [a, b, c] = [1, 2, 3].map(pair);
const VINS = [1, 2, 3].map((n) => `WDB9066331S10000${n}`);
const readWith = (content, options) => read(content, undefined, options);
const refusal = (content, options) => readWith(content, options).catch(({ code, message }) => `${code}: ${message}`);

// OpenSSL made these for the three pairs, with the VIN as the common name, an alternative name and the serial number.
const [REQUESTS, CHAIN] = ['requests', 'chain'].map((name) =>
  readFileSync(new URL(`openssl/${name}.pem`, import.meta.url), 'utf8'),
);
const blocks = (pem) => pem.match(/-----BEGIN.*?-----END[^\n]*\n/gs);
const der = (block) => Buffer.from(block.replace(/-----.*/g, ''), 'base64');
const CERTIFIED = [
  { key: a.hex, vin: VINS[0] },
  { key: b.hex, vin: VINS[1], label: 'Bus Zürich' },
  { key: c.hex, vin: VINS[2], label: 'Van 3' },
];

test.each([
  ['certificates', blocks(CHAIN).slice(0, 3)],
  ['requests', blocks(REQUESTS)],
])('%s give their keys and VINs as a bundle, as DER files and in cells', async (_, pems) => {
  for (const content of [
    pems.join(''),
    pems.map((pem, index) => [`${index}.der`, der(pem)]),
    `certificate\n${pems.map(quoted).join('\n')}`,
    JSON.stringify(pems.map((pem) => ({ key: der(pem).toString('base64') }))),
  ]) {
    const { devices, faults } = await read(content);
    expect({ devices, faults }).toEqual({ devices: CERTIFIED, faults: [] });
  }
});

test("a chain's authority is no device, and an expired certificate is warned of", async () => {
  const { faults, warnings } = await read(CHAIN);
  expect(faults).toMatchObject([{ row: 4, code: 'wrong-kind' }]);
  expect(warnings).toEqual([expect.stringMatching(/^Row 3 .*expired/)]);
});

test('a request whose VIN or key was exchanged is refused', async () => {
  const request = der(blocks(REQUESTS)[0]).toString('hex');
  const [vin, other] = VINS.map((text) => Buffer.from(text).toString('hex'));
  for (const forged of [request.replace(vin, other), request.replace(a.hex, b.hex)]) {
    expect(await read(Buffer.from(forged, 'hex'))).toMatchObject({ devices: [], faults: [{ code: 'bad-signature' }] });
  }
});

test('a key is read from a binary file, and a private one is refused', async () => {
  for (const bytes of [a.spki('der'), a.point, a.point.subarray(1)])
    expect((await read(bytes)).devices).toEqual([{ key: a.hex }]);
  for (const type of ['pkcs8', 'sec1'])
    expect((await read(a.secret(type, 'der'))).faults).toMatchObject([{ code: 'private-key' }]);
});

test.each(
  Object.entries({
    'remarks above PEM': `# ${VINS[0]} to ${VINS[1]}\n# ${VINS[0]}\n${a.spki('pem')}\nVIN: ${VINS[1]}\n${b.spki('pem')}`,
    'a JWK set': JSON.stringify({ keys: [a, b].map(({ jwk }, at) => ({ ...jwk, kid: VINS[at] })) }),
    'JWK lines': [a, b].map(({ jwk }, at) => JSON.stringify({ ...jwk, kid: `urn:vin:${VINS[at]}` })).join('\n'),
    "the files' names": [
      [`${VINS[2]}/${VINS[0]}.pem`, a.spki('pem')],
      [`obu_${VINS[1].toLowerCase()}.pub.der`, b.spki('der')],
    ],
    'x and y columns': `vin,X,Y\n${VINS[0]},0x${a.hex.slice(2, 66)},${BigInt(`0x${a.hex.slice(66)}`)}\n${VINS[1]},${b.jwk.x},${b.jwk.y}`,
  }),
)('the VIN is taken from %s', async (_, content) => {
  const { devices, faults } = await read(content);
  expect({ devices, faults }).toEqual({
    devices: [a, b].map(({ hex }, at) => ({ key: hex, vin: VINS[at] })),
    faults: [],
  });
});

test('a VIN is never given to a key that it may not belong to', async () => {
  const two = a.spki('pem') + b.spki('pem');
  expect((await read([[`${VINS[0]}.pem`, two]])).devices).toEqual([{ key: a.hex }, { key: b.hex }]);
  expect((await read([[`${VINS[1]}.pem`, blocks(CHAIN)[0]]])).faults).toMatchObject([{ code: 'ambiguous' }]);
  expect(await refusal(`${a.spki('pem')}# ${VINS[0]}\n${b.spki('pem')}# ${VINS[1]}\n`)).toMatch(
    /^ambiguous: .*below its key/,
  );
});

test('among several files, a duplicate and a refusal name theirs', async () => {
  const files = [
    ['one.csv', `key\n${a.hex}\n${b.hex}`],
    ['two.pem', b.spki('pem')],
  ];
  expect((await read(files)).faults).toMatchObject([
    { file: 'two.pem', row: 1, cause: expect.stringContaining('one.csv, row 3') },
  ]);
  expect(await refusal([...files, ['three.csv', '']])).toMatch(/^unreadable-file: three.csv: /);
});

const workbook = (sheets) => writeWorkbook(Object.entries(sheets).map(([sheet, data]) => ({ sheet, data }))).toBuffer();
const FLEET = [
  ['Fleet, May'],
  [],
  ['Public key', 'Plate', 'Label', 'Lat', 'Lon'],
  [a.spki('pem'), '0012', '=Bus; "red"\t巴士', -33.9, 151],
  [b.hex, 1234],
  [c.hex, { value: new Date(0), format: 'mm/dd/yyyy' }],
  [c.hex, 12345678901234568],
];

test('a workbook is read from the sheet that has the keys, and what Excel has spoiled is refused', async () => {
  const { devices, faults } = await read(await workbook({ Notes: [['Made in May']], Fleet: FLEET }));
  expect(devices).toEqual([
    { key: a.hex, plate: '0012', label: '=Bus; "red"\t巴士', position: { lat: -33.9, lon: 151 } },
    { key: b.hex, plate: '1234' },
  ]);
  expect(faults).toMatchObject([6, 7].map((row) => ({ row, line: row, code: 'ambiguous' })));
  const both = await workbook({ May: FLEET, June: [['key'], [c.hex]] });
  expect(await refusal(both)).toMatch(/^ambiguous: .*"May", "June"/);
  expect((await readWith(both, { sheet: 'june' })).devices).toEqual([{ key: c.hex }]);
});

test('a workbook that would fill the memory is refused before it does', async () => {
  const parts = unzipSync(await workbook({ Fleet: FLEET }));
  const corner = '<worksheet><sheetData><row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData></worksheet>';
  expect(await refusal(zipSync({ ...parts, 'xl/worksheets/sheet1.xml': strToU8(corner) }))).toMatch(
    /^too-large: .*cells/,
  );
  // The size that the archive's directory declares for its last part.
  const inflating = Buffer.from(zipSync({ ...parts, 'last.xml': randomBytes(200_000) }, { level: 1 }));
  inflating.writeUInt32LE(MAX_INFLATED_BYTES, inflating.lastIndexOf('PK\x01\x02') + 24);
  expect(await refusal(inflating)).toMatch(/^too-large: .*inflates/);
  expect(await refusal(Buffer.concat([inflating, Buffer.alloc(MAX_DOCUMENT_BYTES)]))).toMatch(/^too-large: .*64 MiB/);
  expect(await refusal(zipSync({ 'keys.csv': strToU8('key') }))).toMatch(/^unreadable-file: .*zip archive/);
});

const LEGACY = [
  ['gbk', '粤B54321', 'd4c1423534333231'],
  ['cp936', '鲁B55667', 'c2b3423535363637'],
  ['gbk', '浙A33445', 'd5e3413333343435'],
  ['cp1250', 'ČK 123-AB', 'c84b203132332d4142'],
  ['windows-1250', 'Łódź 7', 'a3f3649f2037'],
  ['cp1250', 'Timişoara', '54696d69ba6f617261'],
  ['cp1250', 'Brno město', '42726e6f206dec73746f'],
  ['cp1257', 'Rīga 1', '52ee67612031'],
  ['cp932', '足立 1', '91ab97a72031'],
  ['cp1251', 'А123ВС77', 'c0313233c2d13737'],
  ['cp932', '品川 300 さ 12', '956990ec203330302082b3203132'],
  ['euc-kr', '12가3456', '3132b0a133343536'],
  ['cp1253', 'ΙΚΥ-1234', 'c9cad52d31323334'],
  ['cp1254', 'Şişli 3', 'de69fe6c692033'],
  ['cp1256', 'أ ب ج 1234', 'c320c820cc2031323334'],
  ['big5', '臺北 12', 'bb4fa55f203132'],
];
const legacy = (hex) => Buffer.concat([Buffer.from(`key;plate\n${a.hex};`), Buffer.from(hex, 'hex')]);

test.each(LEGACY)(
  'a plate in %s is right when that is named, and refused whole when not',
  async (encoding, plate, hex) => {
    expect((await read(legacy(hex), 1, { encoding })).devices).toEqual([{ key: a.hex, plate }]);
    expect(await rejectionOf(read(legacy(hex)))).toBe('bad-encoding');
  },
);

test('a refusal shows what each encoding gives, a wrong one is refused, and an ignored column may hold anything', async () => {
  expect(await refusal(legacy(LEGACY[0][2]))).toContain('gb18030 gives "粤B54321"');
  expect(await refusal(`key,label\n${a.hex},Müller`, { encoding: 'cp1250' })).toMatch(/^bad-encoding: .*UTF-8/);
  expect(await refusal(legacy('4dfc'), { encoding: 'utf8' })).toMatch(/^bad-encoding/);
  expect(await refusal(legacy('4dfc'), { encoding: 'klingon' })).toMatch(/^invalid-argument/);
  const owners = Buffer.concat([Buffer.from(`key,owner\n${a.hex},`), Buffer.from(LEGACY[0][2], 'hex')]);
  expect((await read(owners)).devices).toEqual([{ key: a.hex }]);
});

test.each(['M-ÖB 12', 'TÜ-X 7', 'Größe 3', 'Véhicule de la société', 'Bus à Genève'])(
  '%s in Windows-1252 needs no name',
  async (plate) => {
    expect((await read(legacy(Buffer.from(plate, 'latin1').toString('hex')))).devices).toEqual([{ key: a.hex, plate }]);
  },
);

test('columns that are dropped or swapped are warned of, and can be mapped', async () => {
  const strange = `Key,车牌,Chassis Code\n${a.hex},B 1,${VINS[0]}`;
  const swapped = `key,plate,vin\n${a.hex},${VINS[0]},B 1`;
  expect((await read(strange)).warnings).toEqual([expect.stringContaining('"车牌", "Chassis Code"')]);
  expect((await read(swapped)).warnings).toEqual([
    expect.stringContaining('swapped'),
    expect.stringContaining('cannot be a VIN'),
  ]);
  for (const [file, columns] of [
    [strange, { plate: '车牌', vin: 'chassis code' }],
    [swapped, { plate: 'vin', vin: 'plate' }],
  ]) {
    expect(await readWith(file, { columns })).toMatchObject({
      devices: [{ plate: 'B 1', vin: VINS[0] }],
      warnings: [],
    });
  }
  for (const file of [swapped, JSON.stringify({ key: a.hex })]) {
    expect(await refusal(file, { columns: { plate: 'Reg' } })).toMatch(/^missing-column: No column is headed "Reg"/);
  }
});

test("a vehicle's columns refuse a whole file of RSUs, unless they are empty or left out", async () => {
  const file = `key,vin,plate\n${a.hex},,\n${b.hex},,B 1`;
  expect(await refusal(file, { kind: 'rsu' })).toMatch(/^wrong-kind: Row 3/);
  expect((await readWith(file, { kind: 'rsu', columns: { plate: '' } })).devices).toEqual([
    { key: a.hex },
    { key: b.hex },
  ]);
});

test('a status that is out of service is refused, and an unknown one warned of', async () => {
  expect(await read(`key,status\n${a.hex},Stolen\n${b.hex},inactive\n${c.hex},active`)).toMatchObject({
    faults: [{ row: 2, code: 'key-revoked' }],
    warnings: [expect.stringMatching(/^Row 3: .*"inactive"/)],
  });
});

test('a file for tokens has details and no keys', async () => {
  const file = `VIN;Kennzeichen;Lat;Lon;Line\n${VINS[0]};M-AB 1;48,1;11,5;A\n;;;;B\nSHORT;;;;C\nTotal;;;;3`;
  expect(await readTokenFile(inPieces(file), 'vehicle')).toMatchObject({
    rows: [
      { row: 2, details: { vin: VINS[0], plate: 'M-AB 1', position: { lat: 48.1, lon: 11.5 } } },
      { row: 4, details: { vin: 'SHORT' } },
    ],
    problems: [
      { row: 3, code: 'missing-column' },
      { row: 5, code: 'malformed' },
    ],
    warnings: expect.arrayContaining([expect.stringContaining('"SHORT"')]),
  });
  expect(await rejectionOf(readTokenFile(inPieces(file), 'rsu'))).toBe('wrong-kind');
});
