import { globSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { attempt } from '../../protocol/crypto/provider.ts';
import { ACKNOWLEDGEMENT_DELAY } from '../../worker/limits.ts';
import { check } from '../rig/measure.ts';
import type { Stack } from '../rig/stack.ts';
import { openDatabaseFile } from '../rig/workerd.ts';

/** What is counted. `d1Writes` are the queries that wrote, and an object's rows are apart from those of its tree's nodes. */
const COUNTED = [
  'requests',
  'cpuMs',
  'logLines',
  'd1Queries',
  'd1Writes',
  'd1RowsRead',
  'd1RowsWritten',
  'd1Bytes',
  'objectCalls',
  'alarms',
  'socketMessages',
  'objectMs',
  'objectRowsRead',
  'objectRowsWritten',
  'treeRowsRead',
  'treeRowsWritten',
  'directoryBytes',
] as const;
export type Counts = Record<(typeof COUNTED)[number], number>;

/** Who does the work. */
export type Part = 'worker' | 'sequencer' | 'copy' | 'hub';

/** Counts with the value that `of` gives for each. */
export function countsOf(of: (name: keyof Counts) => number): Counts {
  return Object.fromEntries(COUNTED.map((name) => [name, of(name)])) as Counts;
}

/** Linux counts CPU time in hundredths of a second. */
const TICK_MS = 10;

/** The CPU time of the workerd that this process has started, with its D1 and its objects. */
function workerdCpu(): number {
  for (const path of globSync('/proc/[0-9]*/stat')) {
    const fields = attempt(() => readFileSync(path, 'utf8').split(' ')) ?? [];
    if (fields[1] === '(workerd)' && Number(fields[3]) === process.pid)
      return TICK_MS * (Number(fields[13]) + Number(fields[14]));
  }
  check(false, "workerd's CPU time is in /proc, as it is on Linux");
}

/** Reads and drives metered-worker.js. */
export class Meter {
  readonly #stack: Stack;

  constructor(stack: Stack) {
    this.#stack = stack;
  }

  /** Rings both sequencers' alarms, or fires the cron trigger. */
  async fire(what: 'alarms' | 'cron'): Promise<void> {
    await this.#call(what);
  }

  /** Sets the RTA's clock forward. */
  async skip(time: number): Promise<void> {
    await this.#call(`skip/${time}`);
  }

  /** What `parts` use while `work` runs and until they are idle again. CPU time and growth go with the Worker. */
  async count(parts: readonly Part[], work: () => Promise<void>): Promise<Counts> {
    await sleep(ACKNOWLEDGEMENT_DELAY);
    const [before, cpu] = [await this.#stored(), workerdCpu()];
    await this.#call('take');
    await work();
    await sleep(ACKNOWLEDGEMENT_DELAY);
    const taken = await this.#call<Partial<Record<Part, Partial<Counts>>>>('take');
    const [cpuMs, after] = [workerdCpu() - cpu, await this.#stored()];
    taken.worker = { ...taken.worker, cpuMs, d1Bytes: after.d1 - before.d1, directoryBytes: after.own - before.own };
    return countsOf((name) => parts.reduce((sum, part) => sum + (taken[part]?.[name] ?? 0), 0));
  }

  async #stored(): Promise<{ d1: number; own: number }> {
    const database = openDatabaseFile(this.#stack.folder);
    const query = `select (page_count - freelist_count) * page_size as bytes
      from pragma_page_count, pragma_freelist_count, pragma_page_size`;
    const d1 = database.prepare(query).get()?.bytes as number;
    database.close();
    return { d1, own: (await this.#call<number[]>('bytes')).reduce((sum, bytes) => sum + bytes) };
  }

  async #call<Answer>(path: string): Promise<Answer> {
    const response = await fetch(`${this.#stack.url}/meter/${path}`);
    check(response.ok, `the meter answers ${path}`);
    return response.json();
  }
}
