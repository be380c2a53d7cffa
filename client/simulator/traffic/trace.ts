/** A place in metres east and north of the trace's corner. */
export interface Point {
  readonly x: number;
  readonly y: number;
}

/** Where the vehicles are from `time`, in milliseconds after the start, until the next step. */
export interface Step {
  readonly time: number;
  /** Each vehicle's number, and at the same index its place. */
  readonly vehicles: Uint32Array;
  readonly x: Float32Array;
  readonly y: Float32Array;
}

/** Traffic over time. */
export interface Trace {
  /** Each vehicle's name, by its number. */
  readonly names: readonly string[];
  readonly steps: readonly Step[];
  readonly duration: number;
}

/** Who is in range of whom during a step. RSUs have the numbers after the vehicles'. */
export type Contacts = ReadonlyMap<number, readonly number[]>;

/** The contacts of one step. */
export function contactsOf(trace: Trace, step: Step, rsus: readonly Point[], range: number): Contacts {
  const nodes = [
    ...Array.from(step.vehicles, (node, at) => ({ node, x: step.x[at] as number, y: step.y[at] as number })),
    ...rsus.map((rsu, at) => ({ ...rsu, node: trace.names.length + at })),
  ]
    .map((it) => ({ ...it, near: [] as number[] }))
    .sort((a, b) => a.x - b.x);
  for (const [at, one] of nodes.entries()) {
    for (let next = at + 1, other = nodes[next]; other && other.x - one.x <= range; other = nodes[++next]) {
      if (Math.hypot(other.x - one.x, other.y - one.y) > range) continue;
      one.near.push(other.node);
      other.near.push(one.node);
    }
  }
  return new Map(nodes.map(({ node, near }) => [node, near]));
}
