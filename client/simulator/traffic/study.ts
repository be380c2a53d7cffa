import { chances, seededRandom } from '../random.ts';
import type { LearnTimes, Run } from './drive.ts';
import { drive } from './drive.ts';
import { BYTES_PER_MS } from './limits.ts';
import type { Conditions, Scene } from './scene.ts';
import { setScene } from './scene.ts';
import { town } from './town.ts';
import type { Trace } from './trace.ts';
import { contactsOf } from './trace.ts';

/** How long vehicles took to learn of revocations. Each vehicle counts once for each revocation. */
export interface LearningDelays {
  /** Of those that learnt, in milliseconds. */
  readonly p50: number | null;
  readonly p99: number | null;
  readonly learnt: number;
  readonly never: number;
}

/** The figures of a study. */
export interface Summary extends Conditions {
  readonly vehicles: number;
  readonly durationMs: number;
  readonly revoked: number;
  readonly informedMs: LearningDelays;
  readonly idealMs: LearningDelays;
  /** Broadcasts of revoked senders, counted once for each vehicle that accepted one. */
  readonly accepted: { readonly withBulletins: number; readonly withoutBulletins: number };
  readonly airtime: Readonly<Record<string, { frames: number; bytes: number; ms: number }>>;
}

/** A scene, run with bulletins and without. */
export interface Study {
  readonly scene: Scene;
  readonly summary: Summary;
  readonly runs: { readonly withBulletins: Run; readonly withoutBulletins: Run };
  /** In ascending order, with Infinity for those that never learnt. */
  readonly delays: { readonly informed: readonly number[]; readonly ideal: readonly number[] };
}

/** When each vehicle would learn if news crossed every chain of contacts at once. Offenders pass nothing on. */
function flood({ trace, rsus, conditions, revocations }: Scene): LearnTimes {
  const offenders = new Set(revocations.map(({ vehicle }) => vehicle));
  const learnt: LearnTimes = revocations.map(() => []);
  for (const [at, step] of trace.steps.entries()) {
    const contacts = contactsOf(trace, step, rsus, conditions.range);
    for (const [number, { time }] of revocations.entries()) {
      const times = learnt[number];
      if (!times || time >= (trace.steps[at + 1]?.time ?? trace.duration)) continue;
      const knowing = [...contacts.keys()].filter((node) => node >= trace.names.length || times[node] !== undefined);
      for (const node of knowing) {
        for (const other of contacts.get(node) ?? []) {
          if (other >= trace.names.length || offenders.has(other) || times[other] !== undefined) continue;
          times[other] = Math.max(time, step.time);
          knowing.push(other);
        }
      }
    }
  }
  return learnt;
}

function delaysOf({ revocations, stays }: Scene, learnt: LearnTimes): number[] {
  const isHonest = (vehicle: number): boolean => revocations.every((other) => other.vehicle !== vehicle);
  const delays = revocations.flatMap(({ time }, number) =>
    stays.flatMap(({ from, to }, vehicle) =>
      to > time && isHonest(vehicle) ? (learnt[number]?.[vehicle] ?? Infinity) - Math.max(from, time) : [],
    ),
  );
  return delays.sort((a, b) => (a === b ? 0 : a - b));
}

function spreadOf(delays: readonly number[]): LearningDelays {
  const known = delays.filter(Number.isFinite);
  const percentile = (share: number): number | null => known[Math.ceil(share * known.length) - 1] ?? null;
  return { p50: percentile(0.5), p99: percentile(0.99), learnt: known.length, never: delays.length - known.length };
}

/** Runs a trace, or the built-in town. `onProgress` is given the share that is done. */
export async function study(
  given: Trace | undefined,
  conditions: Conditions,
  onProgress: (share: number) => void,
): Promise<Study> {
  const chance = chances(seededRandom(`${conditions.seed} scene`));
  const scene = setScene(given ?? town(chance), conditions, chance);
  const { names, duration } = scene.trace;
  const withoutBulletins = await drive(scene, false, (time) => onProgress((0.05 * time) / duration));
  const withBulletins = await drive(scene, true, (time) => onProgress(0.05 + (0.95 * time) / duration));
  const delays = { informed: delaysOf(scene, withBulletins.learnt), ideal: delaysOf(scene, flood(scene)) };
  const airtime = [...withBulletins.sent]
    .sort(([, a], [, b]) => b.bytes - a.bytes)
    .map(([type, sent]) => [type, { ...sent, ms: Math.round(sent.bytes / BYTES_PER_MS) }] as const);
  const summary = {
    vehicles: names.length,
    durationMs: duration,
    ...conditions,
    revoked: scene.revocations.length,
    informedMs: spreadOf(delays.informed),
    idealMs: spreadOf(delays.ideal),
    accepted: { withBulletins: withBulletins.accepted.length, withoutBulletins: withoutBulletins.accepted.length },
    airtime: Object.fromEntries(airtime),
  };
  return { scene, summary, runs: { withBulletins, withoutBulletins }, delays };
}
