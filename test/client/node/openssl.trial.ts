import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

// One round is 52 calls, by every way in and out. A young generation of a fixed size keeps the heap from growing.
const PROGRAM = `
  import { setTimeout as sleep } from 'node:timers/promises';
  import { defaultCrypto } from '${new URL('../../../client/node/openssl-crypto.ts', import.meta.url)}';
  const crypto = defaultCrypto();
  const [key, nonce, text] = [new Uint8Array(32).fill(1), new Uint8Array(12), new Uint8Array(40)];
  const words = new DataView(key.buffer);
  async function run(rounds) {
    for (let round = 0; round < rounds; round++) {
      words.setUint32(8, words.getUint32(8) + 1);
      const { publicKey, agree } = crypto.secret(key);
      agree(publicKey);
      crypto.commitment(publicKey, 3n, 4n);
      crypto.commitment(publicKey.with(0, 9), 3n, 4n);
      agree(publicKey.fill(255, 1));
      crypto.hashChain(key.subarray(16), new Uint8Array(64));
      crypto.hmacInto(key, text, new Uint8Array(32));
      for (let count = 0; count < 15; count++) {
        const sealed = crypto.seal(key, nonce, text, nonce);
        crypto.open(key, nonce, sealed, nonce);
        crypto.open(key, nonce, sealed, text);
      }
      if (round % 1000 === 999) await sleep(1, gc());
    }
    return process.memoryUsage.rss();
  }
  const before = await run(8000);
  console.log(JSON.stringify({ name: crypto.name, growth: (await run(20_000)) - before }));
`;

test('a million calls leave the process no larger', () => {
  const flags = ['--expose-gc', '--min-semi-space-size=1', '--max-semi-space-size=1', '--input-type=module'];
  const { name, growth } = JSON.parse(execFileSync(process.execPath, [...flags, '-e', PROGRAM], { encoding: 'utf8' }));
  expect(name).toBe('openssl');
  // One point that is lost in each round comes to 5 MB.
  expect(growth).toBeLessThan(2 ** 21);
});
