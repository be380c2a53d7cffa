import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { nativeCrypto } from '../../../client/node/native-crypto.ts';
import { DAY } from '../../../protocol/core/limits.ts';
import { HEAD_BYTES } from '../../../protocol/directory/head.ts';
import { openProof } from '../../../protocol/directory/proof.ts';
import { grow, newRig } from '../../client/device/uplink/directory/rig.ts';
import { codeOf, flipBit } from '../../support/outcome.ts';
import { bitsOf } from '../../support/trials.ts';

// RFC 6962, sections 2.1 and 2.1.1, word for word.
const hash = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest();
const split = (n) => 2 ** Math.ceil(Math.log2(n) - 1);

function mth(leaves) {
  if (leaves.length === 0) return hash();
  if (leaves.length === 1) return hash(Buffer.of(0), leaves[0]);
  const k = split(leaves.length);
  return hash(Buffer.of(1), mth(leaves.slice(0, k)), mth(leaves.slice(k)));
}

function auditPath(m, leaves) {
  if (leaves.length === 1) return [];
  const k = split(leaves.length);
  const [left, right] = [leaves.slice(0, k), leaves.slice(k)];
  return m < k ? [...auditPath(m, left), mth(right)] : [...auditPath(m - k, right), mth(left)];
}

const hex = (bytes) => Buffer.from(bytes).toString('hex');

test('roots and key proofs are those of RFC 6962, at the edges of buckets and pieces', async () => {
  const { publisher, source, synced } = await newRig(0);
  const byDeltas = (await synced()).mirror;
  expect(hex(byDeltas.head('rsu').root)).toBe(hex(mth([])));
  for (const size of [1, 2, 3, 63, 64, 65, 129, 321, 4095, 4096, 4097, 8193, 12_500]) {
    grow(publisher, 'rsu', size - publisher.size('rsu'));
    publisher.revoke(`R-${size >> 1}`);
    await byDeltas.sync(source);
    const bySnapshot = (await synced()).mirror;
    const leaves = Array.from({ length: size }, (_, slot) => publisher.keyOf(`R-${slot}`) ?? Buffer.of());
    expect(hex(byDeltas.head('rsu').root)).toBe(hex(mth(leaves)));
    for (const slot of new Set([0, size >> 1, size - 1])) {
      const content = leaves[slot].length > 0 ? leaves[slot] : Buffer.of(0);
      const expected = hex(Buffer.concat([content, ...auditPath(slot, leaves)]));
      for (const proof of [
        byDeltas.proof(`R-${slot}`),
        bySnapshot.proof(`R-${slot}`),
        await publisher.proof(`R-${slot}`),
      ]) {
        expect(hex(proof.subarray(1 + HEAD_BYTES + 4))).toBe(expected);
      }
    }
  }
});

test('a key proof shows a key, a revocation or an unknown ID, and is refused with any byte changed', async () => {
  const { publisher, clock, synced } = await newRig(5);
  publisher.revoke('R-1');
  const { mirror } = await synced();
  const context = { certificate: mirror.trust.certificate, crypto: nativeCrypto, now: clock.now() };
  for (const [id, status] of Object.entries({ 'R-4': 'active', 'R-1': 'revoked', 'R-5': 'unknown' })) {
    const proof = mirror.proof(id);
    expect(openProof(proof, id, context, DAY)).toMatchObject({ status, key: publisher.keyOf(id) });
    for (const bit of bitsOf(proof)) {
      expect(
        codeOf(() => openProof(flipBit(proof, bit), id, context, DAY)),
        `bit ${bit}`,
      ).not.toBe('accepted');
    }
  }
  const later = { ...context, now: clock.now() + DAY + 1 };
  expect(codeOf(() => openProof(mirror.proof('R-4'), 'R-4', later, DAY))).toBe('proof-expired');
  expect(codeOf(() => openProof(mirror.proof('R-4'), 'R-3', context, DAY))).toBe('proof-mismatch');
});
