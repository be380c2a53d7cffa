import { REVOCATIONS_AT, RSU_CANDIDATES, RSU_SAMPLES } from './limits.ts';
import type { Point, Trace } from './trace.ts';

/** The radio and the roadside. */
export interface Conditions {
  readonly rsus: number;
  /** In metres. */
  readonly range: number;
  readonly loss: number;
  /** Broadcasts of each vehicle in a second. */
  readonly rate: number;
  readonly seed: number;
  readonly pseudonyms?: boolean | undefined;
}

/** When a vehicle first appears, and when it has left for good. */
interface Stay {
  readonly from: number;
  readonly to: number;
}

/** All that is settled before a run. */
export interface Scene {
  readonly trace: Trace;
  readonly conditions: Conditions;
  readonly stays: readonly Stay[];
  readonly rsus: readonly Point[];
  /** In order of time. */
  readonly revocations: readonly { readonly vehicle: number; readonly time: number }[];
}

function staysOf({ steps, duration }: Trace): Stay[] {
  const stays: Stay[] = [];
  for (const [at, { time, vehicles }] of steps.entries()) {
    const to = steps[at + 1]?.time ?? duration;
    for (const vehicle of vehicles) stays[vehicle] = { from: stays[vehicle]?.from ?? time, to };
  }
  return stays;
}

/** Each RSU in turn goes where the most traffic is that no other covers. */
function placeRsus({ steps }: Trace, { rsus, range }: Conditions, chance: () => number): Point[] {
  const total = steps.reduce((sum, { vehicles }) => sum + vehicles.length, 0);
  const sample = (count: number): Point[] =>
    steps.flatMap(({ x, y }) =>
      [...x.keys()].filter(() => chance() * total < count).map((at) => ({ x: x[at] as number, y: y[at] as number })),
    );
  const candidates = sample(RSU_CANDIDATES + rsus);
  const isNear = (a: Point, b: Point): boolean => Math.hypot(a.x - b.x, a.y - b.y) <= range;
  let uncovered: Point[] = [];
  return Array.from({ length: rsus }, () => {
    if (uncovered.length === 0) uncovered = sample(RSU_SAMPLES);
    const gains = candidates.map((place) => uncovered.filter((point) => isNear(place, point)).length);
    const best = candidates[gains.indexOf(Math.max(...gains))] as Point;
    uncovered = uncovered.filter((point) => !isNear(best, point));
    return best;
  });
}

/** Places the RSUs, and picks whom to revoke: each time, the vehicle on the road that will stay longest. */
export function setScene(trace: Trace, conditions: Conditions, chance: () => number): Scene {
  const stays = staysOf(trace);
  const revocations: { vehicle: number; time: number }[] = [];
  for (const share of REVOCATIONS_AT.slice(0, trace.names.length - 1)) {
    const time = Math.round(trace.duration * share);
    const [longest] = stays
      .map((stay, vehicle) => ({ ...stay, vehicle, lot: chance() }))
      .filter(({ vehicle, to }) => to > time && revocations.every((other) => other.vehicle !== vehicle))
      .sort((a, b) => Math.max(a.from, time) - Math.max(b.from, time) || b.to - a.to || a.lot - b.lot);
    if (longest) revocations.push({ vehicle: longest.vehicle, time });
  }
  return { trace, conditions, stays, rsus: placeRsus(trace, conditions, chance), revocations };
}
