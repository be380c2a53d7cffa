import { fork } from 'node:child_process';
import { generateKeyPairSync, sign, verify } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { type CryptoProvider, type DeviceOptions, memoryStorage, Obu } from '../../client/index.ts';
import { fileStorage, udpTransport } from '../../client/node/index.ts';
import { frameType } from '../../protocol/frames/frame.ts';
import { Filler } from '../directory/filler.ts';
import { PAYLOAD } from '../rig/batch.ts';
import { check, cpuTime, type Figures, pairedRatio, progress, type Run, rounded, summarise } from '../rig/measure.ts';
import { onBothProviders } from '../rig/providers.ts';
import { Rig } from '../rig/rig.ts';
import { Wire } from '../rig/wire.ts';

/** Milliseconds between a vehicle's broadcasts. */
const INTERVAL = 100;
/** A sample lasts two seconds, in which each neighbour announces its key proof once. */
const TICKS_PER_SAMPLE = 20;

class Antenna extends Wire {
  broadcast(frame: Uint8Array): void {
    this.onSend(frame, 'all');
  }
}

interface Neighbour {
  readonly car: Obu;
  readonly antenna: Antenna;
}

async function until(time: number): Promise<void> {
  const early = time - performance.now();
  if (early > 0) await sleep(early);
}

/** The CPU for a broadcast at either end, with no socket, in turns with ECDSA on a kept key object for each neighbour. */
async function againstEcdsa(neighbours: readonly Neighbour[], hearer: Neighbour, samples: number): Promise<Figures> {
  const keys = neighbours.map(() => generateKeyPairSync('ec', { namedCurve: 'P-256' }));
  const air: [Uint8Array, string][] = [];
  for (const { car, antenna } of neighbours) antenna.onSend = (frame) => air.push([frame, car.id]);
  let [heard, announces] = [0, 0];
  hearer.car.on('broadcast', ({ payload }) => Buffer.compare(payload, PAYLOAD) === 0 && heard++);
  let signatures: Buffer[] = [];
  const steps = {
    async send(): Promise<void> {
      for (const { car } of neighbours) await car.broadcast(PAYLOAD);
    },
    async sign(): Promise<void> {
      signatures = keys.map(({ privateKey }) => sign('sha256', PAYLOAD, privateKey));
    },
    async receive(): Promise<void> {
      heard = 0;
      for (const [frame, from] of air) hearer.antenna.deliver(frame, from);
      // A device may put checks off until the event loop has turned.
      for (let turn = 0; heard < neighbours.length && turn < 1000; turn++)
        await (turn < 100 ? setImmediate() : sleep(1));
      check(heard === neighbours.length, 'every broadcast was verified');
      announces += air.splice(0).filter(([frame]) => frameType(frame) === 'announce').length;
    },
    async verify(): Promise<void> {
      const isValid = keys.every(({ publicKey }, at) => verify('sha256', PAYLOAD, publicKey, signatures[at] as Buffer));
      check(isValid, 'ECDSA verifies');
    },
  };
  const us = { send: [], sign: [], receive: [], verify: [] } as Record<keyof typeof steps, number[]>;
  // The compiler needs some ten thousand broadcasts, which a vehicle in traffic has behind it in seconds.
  const warmUp = Math.floor(samples / 2);
  let tick = performance.now();
  for (let sample = -warmUp; sample < samples; sample++) {
    const spent = { send: 0, sign: 0, receive: 0, verify: 0 };
    for (let count = 0; count < TICKS_PER_SAMPLE; count++) {
      await until(tick);
      tick += INTERVAL;
      for (const name of Object.keys(steps) as (keyof typeof steps)[]) {
        // Each frees what it has left, or it would be collected in another's time.
        spent[name] += await cpuTime(() =>
          steps[name]().then(() => count % 10 === 9 && globalThis.gc?.({ type: 'minor' })),
        );
      }
    }
    if (sample < 0) continue;
    for (const name of Object.keys(steps) as (keyof typeof steps)[]) {
      us[name].push((1000 * spent[name]) / (TICKS_PER_SAMPLE * neighbours.length));
    }
  }
  check(announces >= neighbours.length, 'the neighbours announced their key proofs');
  return {
    speedup: pairedRatio(us.verify, us.receive),
    receiveUs: summarise(us.receive),
    ecdsaVerifyUs: summarise(us.verify),
    sendSpeedup: pairedRatio(us.sign, us.send),
    sendUs: summarise(us.send),
    ecdsaSignUs: summarise(us.sign),
    announcesPerBroadcast: rounded(announces / ((warmUp + samples) * TICKS_PER_SAMPLE * neighbours.length)),
  };
}

/** All the CPU of a vehicle in a process of its own, which hears the neighbours over loopback, evenly spread in time. */
async function overUdp(
  neighbours: readonly Neighbour[],
  folder: string,
  provider: string,
  samples: number,
): Promise<Figures> {
  const child = fork(new URL('hearer.ts', import.meta.url), [folder, provider]);
  const ended = once(child, 'exit');
  const answer = async (): Promise<{ address: string; heard: number; cpu: number; time: number }> => {
    const [message] = await Promise.race([once(child, 'message'), ended]);
    check(message?.address, "the hearer's process answered");
    return message;
  };
  const sockets = await Promise.all(neighbours.map(() => udpTransport('127.0.0.1:0')));
  const drive = async (ticks: number): ReturnType<typeof answer> => {
    const start = performance.now();
    for (let sent = 0; sent < ticks * neighbours.length; sent++) {
      await until(start + (sent * INTERVAL) / neighbours.length);
      await neighbours[sent % neighbours.length]?.car.broadcast(PAYLOAD);
    }
    await sleep(INTERVAL / 10);
    child.send('report');
    return answer();
  };
  try {
    const { address } = await answer();
    for (const [at, { antenna }] of neighbours.entries()) antenna.onSend = (frame) => sockets[at]?.send(frame, address);
    // Long enough for it to have heard every announce.
    const before = await drive(Math.max(1.5, samples / 2) * TICKS_PER_SAMPLE);
    const after = await drive(samples * TICKS_PER_SAMPLE);
    check(after.heard > before.heard, 'the hearer verified broadcasts');
    return {
      coreShare: rounded((after.cpu - before.cpu) / (after.time - before.time)),
      heardShare: rounded((after.heard - before.heard) / (samples * TICKS_PER_SAMPLE * neighbours.length)),
    };
  } finally {
    for (const { antenna } of neighbours) antenna.onSend = () => {};
    child.kill();
    await Promise.all([ended, ...sockets.map((socket) => socket.close())]);
  }
}

/** A vehicle among 150 that each broadcast ten times a second, against what certificate systems pay for each. */
export function broadcast({ tiny, size = tiny ? 100 : 100_000 }: Run): Promise<Figures> {
  return Rig.with(async (rig) => {
    progress('Enrolling…');
    // The directory's size sets the length of each key proof.
    await new Filler(rig, 'vehicle', size).grow(size, 1);
    const storages = Array.from({ length: 1 + (tiny ? 3 : 150) }, () => memoryStorage());
    const folder = join(rig.folder, 'hearer');
    const enrolled: Obu[] = [];
    for (const storage of [...storages, fileStorage(folder)]) enrolled.push(await rig.vehicle({ storage }));
    await rig.goOffline();
    for (const car of enrolled) await car.close();

    const measure = async (crypto: CryptoProvider, isDefault: boolean): Promise<Figures> => {
      const open = async (storage: DeviceOptions['storage']): Promise<Neighbour> => {
        const antenna = new Antenna();
        return { antenna, car: await Obu.open({ storage, crypto, transport: antenna }) };
      };
      const all = await Promise.all(storages.map(open));
      const [hearer, ...neighbours] = all as [Neighbour, ...Neighbour[]];
      try {
        return {
          ...(await againstEcdsa(neighbours, hearer, tiny ? 1 : isDefault ? 12 : 5)),
          ...(await overUdp(neighbours, folder, crypto.name ?? '', tiny ? 0.5 : 4)),
        };
      } finally {
        await Promise.all(all.map(({ car }) => car.close()));
      }
    };
    return { neighbours: storages.length - 1, ...(await onBothProviders(measure)) };
  });
}
