import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { type Device, type DeviceId, nobleCrypto, type Obu, type Session } from '../../client/index.ts';
import { nativeCrypto } from '../../client/node/index.ts';
import { type Batch, type Contender, type Order, PAYLOAD, runBatch } from '../rig/batch.ts';
import { check, type Figures, progress, type Run, ratio, type Summary, summarise } from '../rig/measure.ts';
import { type Listening, Rig } from '../rig/rig.ts';
import { join, Wire } from '../rig/wire.ts';

/** Enough that every batch has its share of garbage collection, which a median over short ones would leave out. */
const BATCH = 300;
/** Each stays under a peer's cap on sessions, so that none is closed while a batch is measured. */
const CALLERS = 20;

type Lane = (order: Order) => Promise<Batch>;

function sakmp(callers: readonly Obu[], responder: Listening<Device>, peer?: DeviceId): Lane {
  const sessions: Session[] = [];
  let heard = 0;
  responder.on('message', ({ payload }) => {
    if (Buffer.compare(payload, PAYLOAD) === 0) heard++;
  });
  const contender: Contender = {
    async handshake(number) {
      const before = heard;
      const session = await (callers[number % callers.length] as Obu).connect(responder.address, { peer });
      await session.send(PAYLOAD);
      check(heard === before + 1, 'the first message arrived');
      sessions.push(session);
    },
    async hangUp() {
      for (const session of sessions.splice(0)) session.close();
    },
  };
  return (order) => runBatch(contender, order);
}

function inChild(child: ChildProcess): Lane {
  const ended = once(child, 'exit');
  return async (order) => {
    child.send(order);
    const [batch] = await Promise.race([once(child, 'message'), ended]);
    check(batch?.times, "a baseline's process ran its batch");
    return batch;
  };
}

/** Runs the lanes' batches in turn, so that a change in the machine's speed hits all of them. */
async function race<Name extends string>(
  lanes: Record<Name, Lane>,
  batches: number,
  { size, warmUp }: Order,
): Promise<Record<Name, { cpuMs: Summary; latencyMs: Summary }>> {
  const runs = Object.entries<Lane>(lanes).map(([name, lane]) => ({ name, lane, done: [] as Batch[] }));
  for (let batch = 0; batch < batches; batch++) {
    for (const { lane, done } of runs) done.push(await lane({ size, warmUp: batch === 0 ? warmUp : 0 }));
  }
  const results = runs.map(({ name, done }) => [
    name,
    { cpuMs: summarise(done.map(({ cpu }) => cpu)), latencyMs: summarise(done.flatMap(({ times }) => times)) },
  ]);
  return Object.fromEntries(results);
}

/** The size of the four messages, from vehicle to RSU and from vehicle to vehicle. */
async function wireSize(caller: Obu, near: Wire, far: Wire, peer?: DeviceId): Promise<number> {
  join(near, far);
  const frames: Uint8Array[] = [];
  for (const wire of [near, far]) {
    const forward = wire.onSend;
    wire.onSend = (frame, to) => {
      frames.push(frame);
      forward(frame, to);
    };
  }
  await caller.connect('far', { peer });
  // The exchange's frames are types 0 to 3.
  const exchange = frames.filter((frame) => (frame[1] as number) < 4);
  check(exchange.length === 4, 'the exchange took four frames');
  return exchange.reduce((sum, { length }) => sum + length, 0);
}

/** CPU of both ends up to the first sealed message, precomputation included, against mutual TLS 1.3. */
export function handshake({ tiny }: Run): Promise<Figures> {
  return Rig.with(async (rig) => {
    const fleet = async (options = {}): Promise<Listening<Obu>[]> =>
      Promise.all(Array.from({ length: tiny ? 2 : CALLERS }, () => rig.vehicle(options)));
    const [rsu, nobleRsu] = [await rig.rsu(), await rig.rsu({ crypto: nobleCrypto })];
    const [cars, neighbours, nobleCars] = [await fleet(), await fleet(), await fleet({ crypto: nobleCrypto })];
    const [nodeRsu, nodeCars] = [await rig.rsu({ crypto: nativeCrypto }), await fleet({ crypto: nativeCrypto })];
    const other = await rig.vehicle();
    const wires = [new Wire(), new Wire(), new Wire()] as const;
    const [wiredCar, wiredOther] = [
      await rig.vehicle({ transport: wires[0] }),
      await rig.vehicle({ transport: wires[1] }),
    ];
    await rig.rsu({ transport: wires[2] });
    await rig.goOffline();

    const bytes = await wireSize(wiredCar, wires[0], wires[2]);
    await wiredCar.requestKey(wiredOther.id, 'far');
    for (const session of wiredCar.sessions) session.close();
    const bytesBetweenVehicles = await wireSize(wiredCar, wires[0], wires[1], wiredOther.id);
    for (const car of neighbours) await car.requestKey(other.id, rsu.address);

    const [tls, floor] = [fork(new URL('tls.ts', import.meta.url)), fork(new URL('floor.ts', import.meta.url))];
    try {
      const [batches, size, warmUp] = tiny ? [1, 4, 0] : [15, BATCH, 10 * BATCH];
      const tlsLane = inChild(tls);
      progress('Mutual TLS, the primitives alone, vehicle to RSU and vehicle to vehicle, in turns…');
      const native = await race(
        {
          tls: tlsLane,
          floor: inChild(floor),
          vehicleToRsu: sakmp(cars, rsu),
          vehicleToVehicle: sakmp(neighbours, other, other.id),
        },
        batches,
        { size, warmUp },
      );
      // Afterwards, so that the default provider does not collect these two's garbage.
      progress('The node:crypto and noble providers…');
      const lanes = { tls: tlsLane, nodeCrypto: sakmp(nodeCars, nodeRsu) };
      const slower = await race(lanes, Math.ceil(batches / 3), { size, warmUp: warmUp / 5 });
      const { noble } = await race({ noble: sakmp(nobleCars, nobleRsu) }, Math.ceil(batches / 5), {
        size: Math.ceil(size / 3),
        warmUp: warmUp / 30,
      });
      const speedupOf = ({ cpuMs }: { cpuMs: Summary }): number => ratio(native.tls.cpuMs, cpuMs);
      return {
        provider: rsu.cryptoProvider,
        speedup: speedupOf(native.vehicleToRsu),
        bytes,
        tls: native.tls,
        vehicleToRsu: native.vehicleToRsu,
        vehicleToVehicle: {
          ...native.vehicleToVehicle,
          speedup: speedupOf(native.vehicleToVehicle),
          bytes: bytesBetweenVehicles,
        },
        primitivesAlone: { ...native.floor, speedup: speedupOf(native.floor) },
        nodeCrypto: { ...slower.nodeCrypto, speedup: ratio(slower.tls.cpuMs, slower.nodeCrypto.cpuMs) },
        noble: { ...noble, speedup: ratio(slower.tls.cpuMs, noble.cpuMs) },
      };
    } finally {
      tls.kill();
      floor.kill();
    }
  });
}
