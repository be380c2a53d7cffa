import { createECDH, ECDH, generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { readList } from '../../../../client/operator/fleet/lists/list-file.ts';
import { isWholePoint } from '../../../../protocol/api/keys/spelling.ts';
import { inPieces, pair, quoted, read } from './samples.ts';

const [a, b] = [1, 2].map(pair);
const colons = (bytes) => bytes.toString('hex').replace(/..(?!$)/g, '$&:');

const SPELLINGS = Object.entries({
  hex: a.hex,
  'compressed hex in capitals': a.compressed.toUpperCase(),
  'hex after 0x': `0x${a.hex}`,
  'hex with colons': colons(a.point),
  'x and y in hex': a.hex.slice(2),
  'x and y in base64': a.point.toString('base64', 1),
  base64: a.point.toString('base64'),
  base64url: a.point.toString('base64url'),
  'compressed base64': a.short.toString('base64'),
  PEM: a.spki('pem'),
  'PEM on one line': a.spki('pem').replaceAll('\n', ' '),
  'PEM with escaped line ends': a.spki('pem').replaceAll('\n', '\\n'),
  'SPKI base64': a.spki('der').toString('base64'),
  'SPKI hex': a.spki('der').toString('hex'),
  'SPKI with a compressed point': Buffer.from(
    `3039301306072a8648ce3d020106082a8648ce3d030107032200${a.compressed}`,
    'hex',
  ).toString('base64'),
  JWK: JSON.stringify(a.jwk),
  'JWK on several lines': JSON.stringify({ ...a.jwk, kid: 'one' }, null, 2),
});

test.each(SPELLINGS)('a key as %s is read, and known again in another spelling', async (_, key) => {
  for (const file of [`key,label\n${quoted(key)},\n`, `${JSON.stringify({ key })}\n`]) {
    expect((await read(file)).devices).toEqual([{ key: a.hex }]);
  }
  const { faults } = await read(`key\n${b.hex}\n${a.compressed}\n${quoted(key)}`);
  expect(faults).toMatchObject([{ row: 4, code: 'key-repeated', cause: expect.stringContaining('row 3') }]);
});

test.each([
  ['hex', `${a.hex}\n${b.compressed}\n`],
  ['PEM blocks', a.spki('pem') + b.spki('pem')],
  ['JWKs', `${JSON.stringify(a.jwk)}\n${JSON.stringify(b.jwk)}`],
  ['JWK members', `${JSON.stringify({ key: a.jwk })}\n${JSON.stringify({ jwk: b.jwk })}`],
])('a file of nothing but %s needs no header', async (_, file) => {
  expect((await read(file)).devices).toEqual([{ key: a.hex }, { key: b.hex }]);
});

test('a whole point must lie on the curve, with coordinates below the prime', () => {
  const prime = 'ffffffff00000001000000000000000000000000ffffffffffffffffffffffff';
  const zero = '0'.repeat(64);
  // The curve has a point at x = 0, and OpenSSL gives its y.
  const atZero = ECDH.convertKey(`02${zero}`, 'prime256v1', 'hex', 'hex', 'uncompressed');
  expect([a.hex, atZero].map(isWholePoint)).toEqual([true, true]);
  const wrong = [`04${prime}${atZero.slice(66)}`, `04${zero}${zero}`, a.hex.slice(0, 66) + b.hex.slice(66)];
  expect([...wrong, `06${a.hex.slice(2)}`, `${a.hex}\n`, a.compressed].filter(isWholePoint)).toEqual([]);
});

const foreign = (type, options) => generateKeyPairSync(type, options).publicKey;
const pem = (key) => key.export({ type: 'spki', format: 'pem' });
const pointOn = (curve) => createECDH(curve).generateKeys('hex');

test.each([
  ['P-384', pem(foreign('ec', { namedCurve: 'P-384' }))],
  ['P-384', JSON.stringify(foreign('ec', { namedCurve: 'P-384' }).export({ format: 'jwk' }))],
  ['P-384', pointOn('secp384r1')],
  ['P-521', pem(foreign('ec', { namedCurve: 'P-521' }))],
  ['secp256k1', pem(foreign('ec', { namedCurve: 'secp256k1' }))],
  ['secp256k1', pointOn('secp256k1')],
  ['brainpoolP256r1', pem(foreign('ec', { namedCurve: 'brainpoolP256r1' }))],
  ['brainpoolP256r1', pointOn('brainpoolP256r1')],
  ['Ed25519', pem(foreign('ed25519'))],
  ['RSA', pem(foreign('rsa', { modulusLength: 2048 }))],
])('a key for %s is named as such', async (name, key) => {
  const { faults } = await read(`key\n${quoted(key)}`);
  expect(faults).toMatchObject([{ row: 2, code: 'wrong-curve', cause: expect.stringContaining(name) }]);
});

test.each([
  [`${a.hex.slice(0, 66)}${b.hex.slice(66)}`, 'not a point'],
  [`02${'1'.padStart(64, '0')}`, 'not a point'],
  [a.hex.slice(0, -2), '64 bytes'],
  [a.hex.slice(0, -1), 'not whole'],
  [a.spki('pem').slice(0, -26), 'no END line'],
  [JSON.stringify({ ...a.jwk, y: undefined }), 'x and y'],
])('damaged key %# is refused with its cause', async (key, words) => {
  const { faults } = await read(`key\n${quoted(key)}`);
  expect(faults).toMatchObject([{ row: 2, code: 'invalid-key', cause: expect.stringContaining(words) }]);
});

const SECRETS = Object.entries({
  'PKCS #8 PEM': a.secret('pkcs8', 'pem'),
  'SEC1 PEM': a.secret('sec1', 'pem'),
  'encrypted PEM': a.secret('pkcs8', 'pem', { cipher: 'aes-128-cbc', passphrase: 'test' }),
  'PKCS #8 base64': a.secret('pkcs8', 'der').toString('base64'),
  'SEC1 base64': a.secret('sec1', 'der').toString('base64'),
  'PKCS #8 hex': a.secret('pkcs8', 'der').toString('hex'),
  'SEC1 hex': a.secret('sec1', 'der').toString('hex').toUpperCase(),
  JWK: JSON.stringify(a.privateJwk),
  hex: a.scalar.toString('hex'),
  'hex with colons': colons(a.scalar),
  base64: a.scalar.toString('base64'),
  base64url: a.scalar.toString('base64url'),
  decimal: BigInt(`0x${a.scalar.toString('hex')}`).toString(),
});

test.each(SECRETS)('a private key as %s is refused in every column, and not repeated', async (_, secret) => {
  for (const column of ['key', 'label', 'vin', 'plate', 'lat', 'comment', 'Private Key']) {
    const row = { key: a.hex, [column]: secret };
    const csv = `${Object.keys(row)}\n${Object.values(row).map(quoted)}\n`;
    for (const file of [csv, JSON.stringify(row)]) {
      const result = await read(file);
      expect(result, column).toMatchObject({ devices: [], faults: [{ code: 'private-key' }] });
      expect(JSON.stringify(result)).not.toMatch(/[\w+/:-]{24}/);
    }
  }
});

test("another device's private key is kept out of a label, while a hash in an ignored column is let be", async () => {
  const other = b.scalar.toString('hex');
  const slug = 'Depot-North-Line-12-Articulated-Bus-Number7';
  const { devices, faults } = await read(`key,label,firmware\n${a.hex},spare ${other},\n${a.hex},${slug},${other}`);
  expect([devices, faults]).toMatchObject([[{ label: slug }], [{ row: 2, code: 'private-key' }]]);
});

test.each([
  ['as it is', a.secret('pkcs8', 'pem')],
  ['into a spreadsheet', a.secret('pkcs8', 'pem').replaceAll('\n', ',,\n')],
  ['without its first and last lines', a.secret('pkcs8', 'pem').replace(/-----.*\n/g, '')],
])('no line of a private key pasted %s becomes a term of a revocation list', async (_, pasted) => {
  const { entries } = await readList(inPieces(`V-1\n${pasted}V-2\n`));
  expect(entries.flatMap(({ identifiers }) => identifiers.term ?? [])).toEqual(['V-1', 'V-2']);
  expect(entries[1]).toMatchObject({ row: 2, input: '(not shown)', identifiers: { code: 'private-key' } });
  expect(JSON.stringify(entries)).not.toMatch(/[\w+/]{24}/);
});
