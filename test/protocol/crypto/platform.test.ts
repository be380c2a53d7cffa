import { createHash } from 'node:crypto';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { RANDOM_BATCH_BYTES } from '../../../client/device/platform/limits.ts';

// With a query, Vitest loads a module itself rather than leave it to Node, and so can load it anew.
beforeEach(() => {
  vi.resetModules();
});

afterEach(() => {
  vi.restoreAllMocks();
  vi.resetModules();
});

test.each([
  ['Node has one', true],
  ['the platform has none', false],
])('SHA-256 is right at every length, in place too, when %s', async (_, isNative) => {
  const lookUp = vi.spyOn(process, 'getBuiltinModule');
  if (!isNative) lookUp.mockReturnValue(undefined);
  const { sha256, sha256Into } = await import('../../../protocol/crypto/sha256.ts?anew');
  expect(lookUp).toHaveBeenCalledWith('node:crypto');
  for (let length = 0; length < 300; length++) {
    const memory = Uint8Array.from({ length: length + 40 }, (_, at) => 131 * at + length);
    const input = memory.subarray(3, 3 + length);
    const digest = new Uint8Array(createHash('sha256').update(input).digest());
    expect(sha256(input)).toEqual(digest);
    const expected = memory.slice();
    expected.set(digest, 5);
    sha256Into(input, memory, 5);
    expect(memory).toEqual(expected);
  }
});

test("the default randomness gives each of the platform's bytes once, across batches, in memory of its own", async () => {
  let next = 0;
  vi.spyOn(crypto, 'getRandomValues').mockImplementation((bytes) => {
    const words = new DataView(bytes.buffer, bytes.byteOffset);
    for (let at = 0; at < bytes.length; at += 4) words.setUint32(at, ++next);
    return bytes;
  });
  const { systemRandom } = await import('../../../client/device/platform/random.ts?anew');
  const lengths = [4, 16, 32, 100, RANDOM_BATCH_BYTES, 4, RANDOM_BATCH_BYTES + 4, ...Array(200).fill(28)];
  const draws = lengths.map((length) => systemRandom(length));
  expect(draws.map(({ buffer }) => buffer.byteLength)).toEqual(lengths);
  const all = Buffer.concat(draws);
  const words = Array.from({ length: all.length / 4 }, (_, at) => all.readUInt32BE(4 * at));
  expect(new Set(words).size).toBe(words.length);
  expect(words).not.toContain(0);
});
