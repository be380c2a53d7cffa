import { platform } from '#platform';
import { SECOND } from '../../../protocol/core/limits.ts';
import { FRAME_TYPES } from '../../../protocol/frames/frame.ts';
import { PERIOD } from '../../../protocol/pass/limits.ts';
import type { Obu } from '../../device/obu.ts';
import type { Transport } from '../../device/radio/api/transport.ts';
import { Simulation } from '../simulation.ts';
import { LEAD_TIME, PAYLOAD_BYTES } from './limits.ts';
import type { Scene } from './scene.ts';
import { sharingChecks } from './shared-checks.ts';
import type { Contacts } from './trace.ts';
import { contactsOf } from './trace.ts';

/** For each revocation, when each vehicle learnt of it, if it did. */
export type LearnTimes = (number | undefined)[][];

/** What happened in one run. Times are those of the trace. */
export interface Run {
  readonly learnt: LearnTimes;
  /** When a vehicle accepted a broadcast from one that had been revoked. */
  readonly accepted: number[];
  readonly sent: Map<string, { frames: number; bytes: number }>;
}

/**
 * Drives real devices along the trace. Every vehicle has synced before the start and has no link to the RTA after it.
 * Without bulletins only the revoked vehicles broadcast, since the others' broadcasts then change nothing.
 */
export async function drive(scene: Scene, hasBulletins: boolean, onTime: (time: number) => void): Promise<Run> {
  const { trace, conditions, revocations, stays } = scene;
  const world = await Simulation.create({ seed: conditions.seed });
  const { air, rta } = world;
  const start = air.time + LEAD_TIME;
  const run: Run = { learnt: revocations.map(() => []), accepted: [], sent: new Map() };
  const shared = { crypto: sharingChecks(platform.crypto), gossip: hasBulletins };
  const offenders = new Set(revocations.map(({ vehicle }) => vehicle));
  const revoked = new Set<string>();
  const cars: Obu[] = [];
  let contacts: Contacts = new Map();

  const radioOf = (vehicle: number): Transport => {
    const transport = air.transport(String(vehicle));
    // Being deaf is how an offender ignores its revocation.
    if (offenders.has(vehicle)) return { ...transport, listen: () => undefined };
    const listen: Transport['listen'] = (receive) =>
      transport.listen((frame, from) => {
        receive(frame, from);
        const listed = FRAME_TYPES[frame[1] ?? -1] === 'bulletin' ? cars[vehicle]?.bulletin('vehicle').listed : 0;
        for (const times of run.learnt.slice(0, listed)) times[vehicle] ??= air.time - start;
      });
    return { ...transport, listen };
  };
  const keepBroadcasting = (vehicle: number, car: Obu, time: number): void => {
    if (time >= (stays[vehicle]?.to ?? 0)) return;
    air.after(start + time - air.time, () => {
      if (contacts.has(vehicle)) void car.broadcast(new Uint8Array(PAYLOAD_BYTES));
      keepBroadcasting(vehicle, car, time + SECOND / conditions.rate);
    });
  };

  try {
    const addresses = Array.from({ length: stays.length + scene.rsus.length }, (_, node) => String(node));
    air.loss = conditions.loss;
    rta.passPeriods = Math.ceil((LEAD_TIME + trace.duration) / PERIOD);
    air.nearby = (from) => contacts.get(Number(from))?.map((node) => addresses[node] as string) ?? [];
    air.taps.push(({ frame, type = 'other', from, to }) => {
      const near = contacts.get(Number(from));
      if (!near) return false;
      const { frames, bytes } = run.sent.get(type) ?? { frames: 0, bytes: 0 };
      run.sent.set(type, { frames: frames + 1, bytes: bytes + frame.length });
      return to === '*' || near.includes(Number(to));
    });
    for (const address of addresses.slice(stays.length)) (await world.rsu({ ...shared, address })).follow();
    for (const [vehicle, { from }] of stays.entries()) {
      const car = await world.vehicle({
        ...shared,
        pseudonyms: conditions.pseudonyms,
        transport: radioOf(vehicle),
        address: String(vehicle),
      });
      cars.push(car);
      for (const name of ['broadcast', 'pseudonymous-broadcast'] as const) {
        car.on(name, ({ address }) => void (revoked.has(address) && run.accepted.push(air.time - start)));
      }
      const first = from + (air.chance() * SECOND) / conditions.rate;
      if (hasBulletins || offenders.has(vehicle)) keepBroadcasting(vehicle, car, first);
    }
    for (const { vehicle, time } of revocations) {
      air.after(start + time - air.time, () => {
        rta.revoke((cars[vehicle] as Obu).id);
        revoked.add(String(vehicle));
      });
    }
    await air.run(LEAD_TIME - 1);
    for (const [at, step] of trace.steps.entries()) {
      contacts = contactsOf(trace, step, scene.rsus, conditions.range);
      const end = trace.steps[at + 1]?.time ?? trace.duration;
      await air.run(start + end - 1 - air.time);
      onTime(end);
    }
    return run;
  } finally {
    await world.close();
  }
}
