import { generateKeyPairSync, sign, verify } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import type { CryptoProvider, Session } from '../../client/index.ts';
import { PAYLOAD } from '../rig/batch.ts';
import { check, type Figures, pairedRatio, type Run, summarise, timedAsync } from '../rig/measure.ts';
import { onBothProviders } from '../rig/providers.ts';
import { Rig } from '../rig/rig.ts';
import { join, Wire } from '../rig/wire.ts';

/** Just short of the point at which a pool is renewed, whose exchange the `handshake` benchmark measures. */
const PER_POOL = 530;
/** A sample is about as long as the runtime goes between two collections by itself. */
const POOLS_PER_SAMPLE = 5;

function measure(crypto: CryptoProvider, samples: number, perPool: number): Promise<Figures> {
  return Rig.with(async (rig) => {
    const [near, far] = [new Wire(), new Wire()];
    const [car, rsu] = [await rig.vehicle({ transport: near, crypto }), await rig.rsu({ transport: far, crypto })];
    await rig.goOffline();
    let heard = 0;
    let frameBytes = 0;
    rsu.on('message', ({ payload }) => {
      if (Buffer.compare(payload, PAYLOAD) === 0) heard++;
    });
    const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });

    const signAndVerify = (): void =>
      check(verify('sha256', PAYLOAD, publicKey, sign('sha256', PAYLOAD, privateKey)), 'ECDSA verifies');

    // Whole batches are timed, so that garbage collection and the walk along each new pool's hash chains count too.
    // Each ends by freeing what it has left, or the side that allocates more would pay for the other's objects too.
    const collect = async (): Promise<void> => {
      check(globalThis.gc, 'Node was started with --expose-gc');
      globalThis.gc({ type: 'minor' });
      await setImmediate();
    };
    const perSample = POOLS_PER_SAMPLE * perPool;
    const [sealed, signed] = [[], []] as [number[], number[]];
    for (let sample = -Math.floor(samples / 5); sample < samples; sample++) {
      join(near, far);
      const sessions: Session[] = [];
      while (sessions.length < POOLS_PER_SAMPLE) sessions.push(await car.connect('far'));
      near.onSend = (frame) => {
        // The repeats of an earlier session's close pass here too, and are shorter.
        frameBytes = Math.max(frameBytes, frame.length);
        far.deliver(frame, 'near');
      };
      heard = 0;
      await collect();
      const ours = await timedAsync(async () => {
        for (const session of sessions) for (let count = 0; count < perPool; count++) await session.post(PAYLOAD);
        await collect();
      });
      check(heard === perSample, 'every message was opened');
      join(near, far);
      for (const session of sessions) session.close();
      await collect();
      const theirs = await timedAsync(async () => {
        for (let count = 0; count < perSample; count++) signAndVerify();
        await collect();
      });
      if (sample < 0) continue;
      sealed.push((1000 * ours) / perSample);
      signed.push((1000 * theirs) / perSample);
    }
    check(frameBytes > PAYLOAD.length, 'the longest frame held a message');
    const [sealAndOpenUs, ecdsaUs] = [summarise(sealed), summarise(signed)];
    return {
      speedup: pairedRatio(signed, sealed),
      overheadBytes: frameBytes - PAYLOAD.length,
      sealAndOpenUs,
      ecdsaUs,
    };
  });
}

/** Sealing and opening 69 bytes, with the derivation of its key on both sides, against native ECDSA. */
export function message({ tiny }: Run): Promise<Figures> {
  return onBothProviders((crypto, isDefault) =>
    tiny ? measure(crypto, 1, 20) : measure(crypto, isDefault ? 100 : 40, PER_POOL),
  );
}
