// The second implementation of bulletins, passes and consents. Like the rest of it, it imports nothing of the SDK.
import { createCipheriv } from 'node:crypto';
import { expect, test } from 'vitest';
import first from '../../../docs/verification/vectors.json' with { type: 'json' };
import vectors from '../../../docs/verification/vectors-passes.json' with { type: 'json' };
import { bytes, cat, frame, id, protocol, publicKey, sha, sized, uint } from './second-implementation.ts';

const { passes, bulletin, time, c } = vectors;
const p = protocol(bytes(first.authority), time);
const online = bytes(first.keys.online.publicKey);
const signer = cat(uint(4, 1), p.H('online-key', online).subarray(0, 8));
const K = bytes(passes.secret);
const hex = (x) => x.toString('hex');
const periodAt = (when) => Math.floor(when / 600_000);
const dayOf = (period) => Math.floor(period / 144);

function chain({ slot, generation }, period) {
  if (period % 144 > 0)
    return p.H('pass-chain', uint(4, period - 1), chain({ slot, generation }, period - 1)).subarray(0, 16);
  return p.KDF(K, 'pass-seed', uint(4, slot), uint(6, generation), uint(4, dayOf(period))).subarray(0, 16);
}

function name(holder, period) {
  const cipher = createCipheriv('aes-256-ecb', p.KDF(K, 'pass-id'), null).setAutoPadding(false);
  const sealed = cipher.update(cat(uint(4, holder.slot), uint(6, holder.generation), uint(4, period), [0, 0]));
  return {
    period,
    tag: hex(p.H('pass-tag', uint(4, period), chain(holder, period)).subarray(0, 16)),
    sealed: hex(sealed),
  };
}

/** ECDSA need not be repeatable, so the signature is verified and the rest compared. */
function expectSigned(text, label, body) {
  expect(text.slice(0, -128)).toBe(hex(body));
  p.verifyRta(online, bytes(text.slice(-128)), label, body);
}

test('names, on both sides of midnight', () => {
  expect([-1, 0, 1].map((step) => name(passes, periodAt(time) + step))).toEqual(passes.names);
  expect(new Set(passes.names.map(({ period }) => dayOf(period))).size).toBe(2);
});

test('a pass, its issue, a broadcast under it and a report of that', () => {
  const { period, tag, sealed } = name(passes, periodAt(time));
  const d = bytes(passes.privateKey);
  expectSigned(passes.pass, 'pass', cat(uint(4, period), publicKey(d), bytes(tag), bytes(sealed), signer));
  expect(hex(cat([1], uint(6, 6), bytes(passes.pass)))).toBe(vectors.issue);
  const broadcast = p.signed(
    d,
    bytes(c.broadcast),
    'pass-broadcast',
    frame(18, bytes(passes.pass), p.time, bytes(passes.payload)),
  );
  expect(hex(broadcast)).toBe(passes.broadcast);
  const report = cat([2], id('R-0'), [0], sized(broadcast));
  expect(hex(p.signed(bytes(first.keys.rsu.privateKey), bytes(c.report), 'report', report))).toBe(vectors.report);
});

test('pages, a want, a beacon and a parcel', () => {
  const to = uint(6, 4096 * bulletin.version);
  const listings = bulletin.removed.map((removed) => {
    const [from, last] = [periodAt(time - 15_000), periodAt(time + 120_000) + 144];
    const starts = Array.from({ length: dayOf(last) - dayOf(from) }, (_, days) => 144 * (dayOf(from) + days + 1));
    const values = [from, ...starts].map((period) => chain(removed, period));
    const slot = uint(4, removed.slot + (removed.isReplaced ? 2 ** 31 : 0));
    return cat(slot, uint(2, bulletin.version - removed.version), [values.length], uint(4, from), ...values);
  });
  const page = (list, ...rest) => frame(17, signer, [list], uint(6, 0), to, uint(6, 0), p.time, ...rest);
  expectSigned(bulletin.pages[0], 'bulletin', page(1, ...listings));
  expectSigned(bulletin.pages[1], 'bulletin', page(2));
  const want = cat(uint(4, 1), Buffer.alloc(13), to, p.time, [0], to, p.time, [0]);
  expect([frame(16, [0], want), frame(15, [0], sha(want).subarray(0, 4))].map(hex)).toEqual([
    bulletin.want,
    bulletin.beacon,
  ]);
  const delta = bytes(first.directories.rsus.heartbeat);
  expect(hex(cat([1, 0, 0, 0, 0, 0, 1], uint(4, delta.length), delta, sized(bytes(bulletin.pages[1]))))).toBe(
    bulletin.parcel,
  );
});

test('a consent', () => {
  const statement = cat(id('V-5'), id('R-0'), p.time, [0], p.H('consent'));
  expect(hex(p.signed(bytes(first.keys.vehicle.privateKey), bytes(c.consent), 'statement', statement))).toBe(
    vectors.consent,
  );
});
