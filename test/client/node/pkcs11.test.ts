import { execFileSync } from 'node:child_process';
import { createPublicKey, ECDH, verify } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { pkcs11Anchor } from '../../../client/node/index.ts';
import { formatUri, parseUri } from '../../../client/node/pkcs11/uri.ts';
import { tempFolder } from '../../support/cli.ts';
import { codeOf, rejectionOf } from '../../support/outcome.ts';
import { hasToken, newToken } from '../../support/tokens.ts';

function useEnv(env) {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
}

test('a URI is decoded, and written again in a form that needs no working directory', () => {
  const uri = parseUri(
    'pkcs11:token=My%20caf%C3%A9%3B;id=%01%fF;type=private?pin-source=file:pin%26&module-path=lib/a.so',
  );
  expect(uri).toEqual({
    token: 'My café;',
    id: '01ff',
    'module-path': resolve('lib/a.so'),
    'pin-source': resolve('pin&'),
  });
  expect(parseUri(formatUri(uri))).toEqual(uri);
  expect(parseUri('pkcs11:object=a?module-path=/m&pin-source=file:///etc/pin')['pin-source']).toBe('/etc/pin');
});

test.for([
  'object=a?module-path=/m',
  'pkcs11:object=a',
  'pkcs11:token=t?module-path=/m',
  'pkcs11:object=a;object=b?module-path=/m',
  'pkcs11:object=a;type=cert?module-path=/m',
  'pkcs11:object=a%?module-path=/m',
  'pkcs11:object=a;pin-source=/p?module-path=/m',
  'pkcs11:object=a?module-path=/m&pin-source=|/bin/271828',
  'pkcs11:object=a?module-path=/m&pin-value=271828',
  'pkcs11:object=a?module-path=/m&271828',
])('%s is refused, and no value is repeated', (text) => {
  expect(codeOf(() => parseUri(text))).toBe('invalid-argument');
  expect(() => parseUri(text)).toThrow(/^(?!.*271828)/);
});

test('without pkcs11js, the error is one line that says how to get it', async () => {
  const hider = join(tempFolder(), 'hide.cjs');
  const hide = `const Module = require('node:module'), load = Module._load;
    Module._load = (name, ...rest) => load(name === 'pkcs11js' ? 'pkcs11js/absent' : name, ...rest);`;
  writeFileSync(hider, hide);
  useEnv({ NODE_OPTIONS: `--require ${hider}` });
  await expect(pkcs11Anchor('pkcs11:object=a?module-path=/none.so')).rejects.toMatchObject({
    code: 'pkcs11-missing',
    message: expect.stringMatching(/^.*"npm install pkcs11js".*$/),
  });
});

for (const kind of ['softhsm', 'tpm']) {
  describe.skipIf(!hasToken(kind))(kind, () => {
    test('makes a key that cannot be read out, finds it again, and signs as OpenSSL expects', async () => {
      const token = await newToken(kind);
      useEnv(token.env);
      expect(await rejectionOf(pkcs11Anchor(token.uri('anchor'), { create: false }))).toBe('token-missing');
      const anchor = await pkcs11Anchor(token.uri('anchor'));
      expect((await pkcs11Anchor(anchor.uri)).publicKey).toEqual(anchor.publicKey);
      expect(token.tool('--list-objects', '--type', 'privkey')).toMatch(/Access: .*sensitive.*never extractable/);

      const point = ECDH.convertKey(anchor.publicKey, 'prime256v1', undefined, undefined, 'uncompressed');
      const [x, y] = [point.subarray(1, 33), point.subarray(33)].map((half) => half.toString('base64url'));
      const key = createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } });
      const message = Buffer.from('renew');
      expect(verify('sha256', message, { key, dsaEncoding: 'ieee-p1363' }, await anchor.sign(message))).toBe(true);
    });

    test("takes a factory's key by its ID, and tells a missing token, another curve and a wrong PIN apart", async () => {
      const token = await newToken(kind);
      useEnv(token.env);
      token.tool('--keypairgen', '--key-type', 'EC:prime256v1', '--label', 'factory', '--id', '0a');
      token.tool('--keypairgen', '--key-type', 'EC:secp384r1', '--label', 'large', '--id', '0b');
      const byId = token.uri('factory').replace('object=factory', 'id=%0a');
      expect((await pkcs11Anchor(byId)).publicKey).toEqual((await pkcs11Anchor(token.uri('factory'))).publicKey);
      expect(await rejectionOf(pkcs11Anchor(token.uri('large')))).toBe('wrong-curve');
      expect(await rejectionOf(pkcs11Anchor(byId.replace('=unit', '=other')))).toBe('token-missing');
      expect(await rejectionOf(pkcs11Anchor(token.uri('factory', '/none.so')))).toBe('token-missing');

      const credential = byId.replace(/pin-source=.*/, 'pin-source=credential:pin');
      expect(await rejectionOf(pkcs11Anchor(credential))).toBe('anchor-failed');
      useEnv({ CREDENTIALS_DIRECTORY: dirname(token.pinFile) });
      await pkcs11Anchor(credential);
      writeFileSync(token.pinFile, 'wrong');
      expect(await rejectionOf(pkcs11Anchor(byId))).toBe('wrong-pin');
    });
  });
}

test.skipIf(!hasToken('softhsm'))('a module that blocks is given up, while this process runs on', async () => {
  // Opening a pipe that nobody writes to never returns.
  const module = join(tempFolder(), 'module.so');
  execFileSync('mkfifo', [module]);
  expect(await rejectionOf(pkcs11Anchor(`pkcs11:object=a?module-path=${module}`, { timeout: 2000 }))).toBe(
    'anchor-slow',
  );
});
