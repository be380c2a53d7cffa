import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { systemRandom } from '../../client/device/platform/random.ts';
import { defaultCrypto } from '../../client/node/openssl-crypto.ts';
import { EMPTY } from '../../protocol/core/bytes.ts';
import { randomScalar } from '../../protocol/crypto/curve.ts';
import { extractSecret, KeySource } from '../../protocol/crypto/kdf.ts';
import { commit, schnorrSign, schnorrVerify } from '../../protocol/crypto/schnorr.ts';
import { ZERO_NONCE } from '../../protocol/frames/frame.ts';
import { hashChain } from '../../protocol/key-derivation/hash-chain.ts';
import { type Contender, PAYLOAD, serveBatches } from '../rig/batch.ts';
import { check } from '../rig/measure.ts';

// The most that tuning the SDK could give: the primitives that one handshake calls and its six datagrams, with no
// encoding, transcript, look-up, state or timer around them.

/** The first key lies halfway along each of three chains of 100, on average. */
const CHAIN_LINKS = 150;

async function socketPair(): Promise<[Socket, Socket]> {
  const [near, far] = [createSocket('udp4').bind(0, '127.0.0.1'), createSocket('udp4').bind(0, '127.0.0.1')];
  await Promise.all([once(near, 'listening'), once(far, 'listening')]);
  near.connect(far.address().port, '127.0.0.1');
  far.connect(near.address().port, '127.0.0.1');
  await Promise.all([once(near, 'connect'), once(far, 'connect')]);
  return [near, far];
}

async function startFloor(): Promise<Contender> {
  const [near, far] = await socketPair();
  const crypto = defaultCrypto();
  const d = randomScalar(systemRandom);
  const { publicKey } = crypto.secret(d);
  const [salt, links] = [new Uint8Array(16), new Uint8Array(32 * (1 + CHAIN_LINKS))];
  const hop = (from: Socket, to: Socket, frame: Uint8Array): Promise<Uint8Array> =>
    new Promise((resolve) => {
      to.once('message', resolve);
      from.send(frame);
    });
  const signAndVerify = (): void => {
    const signed = schnorrSign(d, commit(crypto, randomScalar(systemRandom)), PAYLOAD);
    check(signed && schnorrVerify(crypto, publicKey, PAYLOAD, signed.signature), 'the signature verifies');
  };
  const sealedHop = async (from: Socket, to: Socket, [ours, theirs]: KeySource[], lane: number): Promise<void> => {
    const key = (keys?: KeySource): Uint8Array => keys?.derive('traffic-key', Uint8Array.of(lane)) ?? EMPTY;
    const frame = await hop(from, to, crypto.seal(key(ours), ZERO_NONCE, PAYLOAD, EMPTY));
    check(crypto.open(key(theirs), ZERO_NONCE, frame, EMPTY), 'both ends have the same key');
  };
  return {
    async handshake() {
      await hop(near, far, PAYLOAD);
      await hop(far, near, PAYLOAD);
      signAndVerify();
      const ephemerals = [0, 1].map(() => crypto.secret(randomScalar(systemRandom)));
      const exchange = ephemerals.map((own, side) => {
        const shared = own.agree(ephemerals[1 - side]?.publicKey ?? EMPTY) ?? EMPTY;
        return new KeySource(extractSecret(d, shared, crypto), EMPTY, crypto);
      });
      await sealedHop(near, far, exchange, 0);
      signAndVerify();
      await sealedHop(far, near, exchange, 1);
      const pools = exchange.map((keys) => new KeySource(keys.derive('session'), EMPTY, crypto));
      for (const _ of pools) (crypto.hashChain ?? hashChain)(salt, links);
      await sealedHop(near, far, pools, 0);
      await sealedHop(far, near, pools, 1);
    },
    hangUp: async () => undefined,
  };
}

serveBatches(startFloor());
