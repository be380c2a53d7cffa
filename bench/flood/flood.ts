import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { COOKIE_THRESHOLD } from '../../client/device/radio/limits.ts';
import type { Obu, Rsu } from '../../client/index.ts';
import { frameType } from '../../protocol/frames/frame.ts';
import {
  check,
  type Figures,
  progress,
  type Run,
  ratio,
  rounded,
  summarise,
  timed,
  timedAsync,
} from '../rig/measure.ts';
import { draw } from '../rig/plot.ts';
import { onBothProviders } from '../rig/providers.ts';
import { type Listening, Rig } from '../rig/rig.ts';
import { join, Wire } from '../rig/wire.ts';

const JUNK_PER_HONEST = 10;
const HONEST_PER_SECOND = 200;

/** The RSU's microseconds on one valid response, and on each of some with a wrong proof that come just before it. */
async function answer(
  car: Obu,
  rsu: Rsu,
  near: Wire,
  far: Wire,
  wrong: number,
): Promise<{ full: number; rejects: number[] }> {
  join(near, far);
  const forward = near.onSend;
  const response = new Promise<Uint8Array>((resolve) => {
    near.onSend = (frame, to) => (frameType(frame) === 'response' ? resolve(frame) : forward(frame, to));
  });
  const connecting = car.connect('far');
  const frame = await response;
  let refused = 0;
  const stop = rsu.on('rejected', ({ code }) => code === 'bad-proof' && refused++);
  const rejects = Array.from({ length: wrong }, (_, count) => {
    const forged = frame.with(6, ((frame[6] as number) + 1 + count) % 256);
    return 1000 * timed(() => far.deliver(forged, 'near'));
  });
  const full = 1000 * timed(() => far.deliver(frame, 'near'));
  stop();
  check(refused === wrong, 'each wrong proof was refused as one');
  (await connecting).close();
  return { full, rejects };
}

/** The paper's figure 4: the RSU's time for some valid messages, with a share of invalid ones on top. */
async function invalidMessages(car: Obu, rsu: Rsu, near: Wire, far: Wire, { tiny, plots }: Run): Promise<Figures> {
  const valid = tiny ? 10 : 1000;
  for (let count = 0; count < valid; count++) await answer(car, rsu, near, far, 10);
  const lanes = [0, 0.1, 0.3].map((share) => ({ share, total: 0, curve: [] as [number, number][] }));
  const [fulls, rejects] = [[], []] as [number[], number[]];
  for (let count = 1; count <= valid; count++) {
    for (const lane of lanes) {
      const times = await answer(
        car,
        rsu,
        near,
        far,
        Math.floor(count * lane.share) - Math.floor((count - 1) * lane.share),
      );
      fulls.push(times.full);
      rejects.push(...times.rejects);
      lane.total += times.rejects.reduce((sum, time) => sum + time, times.full) / 1000;
      if (count % (valid / 10) === 0) lane.curve.push([count, lane.total]);
    }
  }
  const [fullCheckUs, wrongProofUs] = [summarise(fulls), summarise(rejects)];
  const name = (share: number): string => `${100 * share}% invalid`;
  const series = Object.fromEntries(lanes.map(({ share, curve }) => [name(share), curve]));
  await draw(plots, 'flood', {
    title: "An RSU's time on responses",
    x: { label: 'valid responses' },
    y: { label: 'milliseconds' },
    series: {
      ...series,
      '30%, if all were checked': (lanes[0]?.curve ?? []).map(([count, total]) => [count, 1.3 * total]),
    },
  });
  const totalMs = Object.fromEntries(lanes.map(({ share, total }) => [name(share), rounded(total)]));
  return { rejectRatio: ratio(wrongProofUs, fullCheckUs), wrongProofUs, fullCheckUs, valid, totalMs };
}

/** Honest vehicles call at a steady rate, while another process sends ten junk hellos for each of their calls. */
async function junkHellos(cars: readonly Obu[], rsu: Listening<Rsu>, calls: number): Promise<Figures> {
  const duration = (1000 * calls) / HONEST_PER_SECOND;
  const settings = [rsu.address.split(':')[1], calls * JUNK_PER_HONEST, duration].map(String);
  const flooder = fork(new URL('flooder.ts', import.meta.url), settings);
  const ended = once(flooder, 'exit');
  await Promise.race([once(flooder, 'message'), ended]);
  const latencies: number[] = [];
  const outcomes: Promise<unknown>[] = [];
  let junkChallenges = 0;
  const [start, usage] = [performance.now(), process.cpuUsage()];
  for (let call = 0; call < calls; call++) {
    const early = start + (call * duration) / calls - performance.now();
    if (early > 0) await sleep(early);
    const talk = async (): Promise<void> => {
      const session = await (cars[call % cars.length] as Obu).connect(rsu.address);
      await session.send('honest');
      session.close();
    };
    outcomes.push(
      timedAsync(talk).then(
        (time) => latencies.push(time),
        () => undefined,
      ),
    );
    // Those beyond one for each honest call so far can only be the flooder's.
    junkChallenges = Math.max(junkChallenges, rsu.load.challenges - call);
  }
  await Promise.all(outcomes);
  const { user, system } = process.cpuUsage(usage);
  const coreShare = rounded((user + system) / 1000 / (performance.now() - start));
  check((await ended)[0] === 0, 'the flooder sent all of its hellos');
  check(junkChallenges >= Math.min(calls, COOKIE_THRESHOLD), 'the junk loaded the RSU');
  return {
    honestSuccess: latencies.length / calls,
    honestCalls: calls,
    junkHellos: calls * JUNK_PER_HONEST,
    honestMs: summarise(latencies),
    coreShare,
  };
}

/** What junk costs an RSU, and whether honest vehicles get through it. */
export function flood(run: Run): Promise<Figures> {
  return onBothProviders((crypto, isDefault) =>
    Rig.with(async (rig) => {
      const [near, far] = [new Wire(), new Wire()];
      const wiredCar = await rig.vehicle({ transport: near, crypto });
      const [wiredRsu, rsu] = [await rig.rsu({ transport: far, crypto }), await rig.rsu({ crypto })];
      const cars = await Promise.all(Array.from({ length: run.tiny ? 2 : 50 }, () => rig.vehicle({ crypto })));
      await rig.goOffline();
      progress('Invalid responses…');
      const invalid = await invalidMessages(
        wiredCar,
        wiredRsu,
        near,
        far,
        isDefault ? run : { ...run, plots: undefined },
      );
      progress('Junk hellos from another process…');
      return { ...invalid, ...(await junkHellos(cars, rsu, run.tiny ? 20 : 2000)) };
    }),
  );
}
