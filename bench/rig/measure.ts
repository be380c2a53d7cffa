/** The middle and the tail of a set of samples. */
export interface Summary {
  readonly median: number;
  readonly p99: number;
  readonly samples: number;
}

/** A benchmark's figures. Nested objects are printed as dotted names. */
export type Figures = { readonly [name: string]: unknown };

/** How a benchmark is run. */
export interface Run {
  /** A size at which it only shows that it works. */
  readonly tiny: boolean;
  /** Where to draw its plot, if anywhere. */
  readonly plots: string | undefined;
  /** Replaces the largest size of a benchmark that has sizes. */
  readonly size: number | undefined;
}

/** Three significant digits, which is more than a rerun keeps. */
export function rounded(value: number): number {
  return Number(value.toPrecision(3));
}

/** By nearest rank, so with fewer than 100 samples `p99` is the largest. */
export function summarise(samples: readonly number[]): Summary {
  check(samples.length > 0, 'there are samples');
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (share: number): number => rounded(sorted[Math.ceil(share * sorted.length) - 1] as number);
  return { median: at(0.5), p99: at(0.99), samples: sorted.length };
}

/** One median over another. */
export function ratio(above: Summary, below: Summary): number {
  return rounded(above.median / below.median);
}

/** The median ratio of samples that were taken side by side, which a drift in the machine's speed does not move. */
export function pairedRatio(above: readonly number[], below: readonly number[]): number {
  return summarise(above.map((sample, at) => sample / (below[at] as number))).median;
}

/** Fails the benchmark: a figure for work that went wrong is worth nothing. */
export function check(isSo: unknown, what: string): asserts isSo {
  if (!isSo) throw new Error(`The benchmark's own check failed: ${what}.`);
}

/** Milliseconds on the clock that `work` takes. */
export function timed(work: () => unknown): number {
  const start = performance.now();
  work();
  return performance.now() - start;
}

/** The same for work that is awaited. */
export async function timedAsync(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Milliseconds of CPU, user and system and on all threads, that this process spends during `work`. */
export async function cpuTime(work: () => Promise<unknown>): Promise<number> {
  const start = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(start);
  return (user + system) / 1000;
}

/** Says what is going on, on standard error, so that the output holds only the figures. */
export function progress(text: string): void {
  console.error(text);
}
