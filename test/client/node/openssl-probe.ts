import { deepEqual, equal } from 'node:assert/strict';
import { createRequire } from 'node:module';
import { parentPort } from 'node:worker_threads';
import { randomBytes } from '@noble/hashes/utils.js';
import { nativeCrypto } from '../../../client/node/native-crypto.ts';
import { platform } from '../../../client/node/platform.ts';
import { randomScalar } from '../../../protocol/crypto/curve.ts';
import { extractSecret } from '../../../protocol/crypto/kdf.ts';

// A program or a thread that checks its default provider against `node:crypto`, and then names it.

const hasKoffi = () => Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes('koffi'));
equal(hasKoffi(), false);
const { crypto } = platform;
equal(hasKoffi(), crypto.name === 'openssl');
for (let round = 1n; round < 200n; round++) {
  const [key, nonce, text] = [randomScalar(randomBytes), randomBytes(12), randomBytes(100)];
  const [ours, theirs] = [crypto, nativeCrypto].map((provider) => {
    const { publicKey, agree } = provider.secret(key);
    const sealed = provider.seal(key, nonce, text, nonce);
    const opened = [nonce, text].map((header) => provider.open(key, nonce, sealed, header));
    return [
      publicKey,
      agree(publicKey),
      agree(publicKey.with(9, 0)),
      provider.commitment(publicKey, round, 5n),
      opened,
    ];
  });
  deepEqual(ours, theirs);
  deepEqual(extractSecret(key, text, crypto), extractSecret(key, text));
}
if (parentPort) parentPort.postMessage(crypto.name);
else console.log(crypto.name);
