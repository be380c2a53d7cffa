import { generateKeyPairSync, sign, verify } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { check, type Figures, pairedRatio, type Run, summarise, timedAsync } from './measure.ts';
import { Rig } from './rig.ts';
import { join, Wire } from './wire.ts';

const PAYLOAD = new Uint8Array(69).fill(7);
/** Just short of the point at which a pool is renewed, whose exchange the `handshake` benchmark measures. */
const PER_POOL = 530;

/** Sealing and opening 69 bytes, with the derivation of its key on both sides, against native ECDSA. */
export function message({ tiny }: Run): Promise<Figures> {
  return Rig.with(async (rig) => {
    const [near, far] = [new Wire(), new Wire()];
    const [car, rsu] = [await rig.vehicle({ transport: near }), await rig.rsu({ transport: far })];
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
    const [pools, perPool] = tiny ? [1, 20] : [200, PER_POOL];
    const [sealed, signed] = [[], []] as [number[], number[]];
    for (let pool = -Math.floor(pools / 2); pool < pools; pool++) {
      join(near, far);
      const session = await car.connect('far');
      near.onSend = (frame) => {
        frameBytes = frame.length;
        far.deliver(frame, 'near');
      };
      heard = 0;
      const ours = await timedAsync(async () => {
        for (let count = 0; count < perPool; count++) await session.post(PAYLOAD);
        await collect();
      });
      check(heard === perPool, 'every message was opened');
      join(near, far);
      session.close();
      const theirs = await timedAsync(async () => {
        for (let count = 0; count < perPool; count++) signAndVerify();
        await collect();
      });
      if (pool < 0) continue;
      sealed.push((1000 * ours) / perPool);
      signed.push((1000 * theirs) / perPool);
    }
    const [sealAndOpenUs, ecdsaUs] = [summarise(sealed), summarise(signed)];
    return {
      speedup: pairedRatio(signed, sealed),
      overheadBytes: frameBytes - PAYLOAD.length,
      sealAndOpenUs,
      ecdsaUs,
    };
  });
}
