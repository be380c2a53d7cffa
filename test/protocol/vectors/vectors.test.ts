import { hexToBytes } from '@noble/hashes/utils.js';
import { describe, expect, onTestFinished, test } from 'vitest';
import * as sakmp from '../../../client/index.ts';
import { nativeCrypto } from '../../../client/node/index.ts';
import { defaultCrypto } from '../../../client/node/openssl-crypto.ts';
import vectors from '../../../docs/verification/vectors.json' with { type: 'json' };
import passVectors from '../../../docs/verification/vectors-passes.json' with { type: 'json' };
import { openProof } from '../../../protocol/directory/proof.ts';
import { openTrust } from '../../../protocol/setup/trust.ts';
import { codeOf, rejectionOf } from '../../support/outcome.ts';
import { generate } from './generate.ts';
import { generatePasses } from './generate-passes.ts';
import { expectedPlay, play, playSteps, startPair } from './play.ts';

const authority = hexToBytes(vectors.authority);
const { certificate } = openTrust(hexToBytes(vectors.trust.document), authority, nativeCrypto);

test('the SDK still makes the published vectors, byte for byte', async () => {
  expect(await generate()).toEqual(vectors);
  expect(await generatePasses()).toEqual(passVectors);
});

test.each([
  ['native', nativeCrypto],
  ['default', defaultCrypto()],
  ['noble', sakmp.nobleCrypto],
])('two devices on the %s provider hold the published conversation', async (_, crypto) => {
  expect(await play(sakmp, vectors, { crypto })).toEqual(expectedPlay(vectors));
});

describe('the invalid cases', () => {
  async function newPair() {
    const pair = await startPair(sakmp, vectors);
    onTestFinished(() => Promise.all([pair.vehicle.close(), pair.rsu.close()]));
    return pair;
  }

  /** Runs the handshake up to its frame `index`, or past its end, and gives the code that `bytes` then get. */
  async function inPlaceOf(index, { bytes, now, times = 1 }) {
    const pair = await newPair();
    const [from, to] = index % 2 === 0 ? ['vehicle', 'rsu'] : ['rsu', 'vehicle'];
    if (index === 4) {
      await playSteps(pair, vectors, ['handshake']);
    } else {
      pair.isCut = true;
      playSteps(pair, vectors, ['handshake']).catch(() => {});
      for (const [at, frame] of vectors.conversation.handshake.frames.slice(0, index).entries()) {
        await expect.poll(() => pair.frames).toContain(frame);
        pair.deliver[at % 2 === 0 ? 'rsu' : 'vehicle'](hexToBytes(frame), at % 2 === 0 ? 'vehicle' : 'rsu');
      }
      await expect.poll(() => pair.frames).toHaveLength(index + 1);
    }
    pair.clock.now = () => now;
    const rejected = pair[to].once('rejected');
    for (let count = 0; count < times; count++) pair.deliver[to](bytes, from);
    return (await rejected).code;
  }

  const offer = {
    trust: ({ bytes }) => codeOf(() => openTrust(bytes, authority, nativeCrypto)),
    proof: ({ bytes, id, now }) =>
      codeOf(() => openProof(bytes, id, { certificate, crypto: nativeCrypto, now }, 86_400_000)),
    async delta({ bytes, now }) {
      const { rsu, clock } = await newPair();
      clock.now = () => now;
      const source = {
        trust: async () => hexToBytes(vectors.trust.document),
        delta: async (kind) => (kind === 'vehicle' ? bytes : hexToBytes(vectors.directories.rsus.heartbeat)),
      };
      return rejectionOf(rsu.uplink.mirror.sync(source));
    },
    ...Object.fromEntries(
      ['hello', 'challenge', 'response', 'confirm', 'message'].map((name, index) => [
        name,
        (given) => inPlaceOf(index, given),
      ]),
    ),
  };

  test.each(vectors.invalid)('a $as is $code when $fault', async (given) => {
    expect(await offer[given.as]({ now: vectors.time, ...given, bytes: hexToBytes(given.bytes) })).toBe(given.code);
  });
});
