import { createDecipheriv, scryptSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { readAnchorRecord } from '../../client/device/uplink/identity/anchor/record.ts';
import { fileStorage } from '../../client/node/index.ts';
import { importAuthorityKey } from '../../protocol/crypto/ecdsa.ts';
import { openRootKey } from '../../protocol/setup/root-key.ts';
import { rejectionOf } from '../support/outcome.ts';

const folder = fileURLToPath(new URL('anchors/', import.meta.url));
const text = (name) => readFileSync(folder + name, 'utf8');
const scalar = new Uint8Array(32).fill(7);
const key = await importAuthorityKey(scalar);
const uri = 'pkcs11:token=unit;object=key?module-path=/opt/token/module.so&pin-source=/etc/sakmp/pin';

test("a device's stored anchor record opens whole", async () => {
  const schedule = { since: 1_800_000_000_000, period: 604_800_000, asked: 1_800_000_060_000 };
  expect(await readAnchorRecord(fileStorage(folder))).toEqual({
    publicKey: key.publicKey,
    uri,
    ...schedule,
    refusedPin: '12 34',
  });
});

test("a stored root opens with its passphrase, and so it does with OpenSSL's scrypt and AES", async () => {
  const [file, passphrase] = [text('passphrase-root.key'), 'correct horse'];
  expect(await openRootKey(file, 'root', { passphrase })).toMatchObject({ number: 1, chain: key.publicKey, scalar });
  const sealed = Buffer.from(JSON.parse(file).sealedKey, 'base64url');
  const salt = Buffer.concat([Buffer.from('\x10sakmp/1/key-file'), sealed.subarray(1, 17)]);
  const stretched = scryptSync(passphrase, salt, 32, { N: 2 ** sealed[0], r: 8, p: 1, maxmem: 2 ** 27 });
  const cipher = createDecipheriv('aes-256-gcm', stretched, Buffer.alloc(12));
  cipher.setAAD(sealed.subarray(0, 17)).setAuthTag(sealed.subarray(-16));
  expect([...cipher.update(sealed.subarray(17, -16)), ...cipher.final()]).toEqual([...scalar]);
});

test('a stored root opens with the token that it names, and with no other', async () => {
  const other = await importAuthorityKey(new Uint8Array(32).fill(8));
  const open = ({ sign }) =>
    openRootKey(text('token-root.key'), 'root', { token: (at, publicKey) => at === uri && { publicKey, sign } });
  expect(await open(key)).toMatchObject({ number: 1, chain: key.publicKey });
  expect(await rejectionOf(open(other))).toBe('wrong-authority');
});

test('a released root.key opens as it is, whether or not a passphrase is given', async () => {
  const file = readFileSync(new URL('fixtures/0.1.0/rta/root.key', import.meta.url), 'utf8');
  for (const access of [{}, { passphrase: 'unused' }]) {
    expect(Buffer.from((await openRootKey(file, 'root', access)).scalar).toString('base64url')).toBe(
      JSON.parse(file).privateKey,
    );
  }
});
