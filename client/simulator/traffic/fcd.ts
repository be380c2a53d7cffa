import type { SaxesTagPlain } from 'saxes';
import { SaxesParser } from 'saxes';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { HOUR, SECOND } from '../../../protocol/core/limits.ts';
import { MAX_TAG_BYTES, MAX_TRACE } from './limits.ts';
import type { Step, Trace } from './trace.ts';

const METRES_PER_DEGREE = 111_195;
/** Nothing drives across this many degrees in a trace, and nothing stays within as many metres. */
const MOST_DEGREES = 5;
const HOW = 'Make one with "sumo --fcd-output FILE".';

interface RawStep {
  readonly time: number;
  readonly vehicles: number[];
  readonly x: number[];
  readonly y: number[];
}

function tooLarge(what: string): never {
  const remedy = 'Cut it down with the options --end, --device.fcd.period or --device.fcd.probability of sumo.';
  throw new SakmpError('too-large', `This trace has more than ${what}. ${remedy}`);
}

/** Collects the steps of SUMO's floating car data. */
class FcdReader {
  readonly parser = new SaxesParser();
  readonly numbers = new Map<string, number>();
  readonly steps: RawStep[] = [];
  /** From the options that SUMO writes into its opening comment, if that is still there. */
  isGeo: boolean | undefined;
  sinceTag = 0;
  readonly #present = new Set<number>();
  readonly #open: string[] = [];
  #positions = 0;

  constructor() {
    this.parser.on('error', ({ message }) =>
      this.fail(`it is not well-formed XML (${message.replace(/^[\d:]+ |\.$/g, '')})`),
    );
    this.parser.on('opentag', (tag) => this.#take(tag));
    this.parser.on('closetag', () => void this.#open.pop());
    this.parser.on('comment', (text) => {
      if (/<fcd-output\.geo value="(true|1)"/.test(text)) this.isGeo = true;
    });
  }

  fail(why: string): never {
    throw new SakmpError('malformed', `Line ${this.parser.line} of the trace: ${why}. ${HOW}`);
  }

  #take(tag: SaxesTagPlain): void {
    const parent = this.#open.at(-1);
    this.sinceTag = 0;
    if (this.#open.push(tag.name) > 8) this.fail('its elements are nested too deeply');
    if (!parent && tag.name !== 'fcd-export') this.fail(`it starts with <${tag.name.slice(0, 40)}>, not <fcd-export>`);
    if (tag.name === 'timestep') this.#step(tag);
    if (tag.name !== 'vehicle') return;
    const step = (parent === 'timestep' && this.steps.at(-1)) || this.fail('a <vehicle> stands outside a <timestep>');
    const name = tag.attributes.id || this.fail('a <vehicle> has no id');
    // A copy, since a slice would keep the whole chunk of the file alive.
    const number = this.numbers.get(name) ?? this.numbers.set([...name].join(''), this.numbers.size).size - 1;
    if (number >= MAX_TRACE.vehicles) tooLarge(`${MAX_TRACE.vehicles} vehicles`);
    if (++this.#positions > MAX_TRACE.positions) tooLarge(`${MAX_TRACE.positions} positions`);
    if (this.#present.has(number)) this.fail('a vehicle stands twice in one <timestep>');
    this.#present.add(number);
    step.vehicles.push(number);
    step.x.push(this.#number(tag, 'x'));
    step.y.push(this.#number(tag, 'y'));
  }

  #step(tag: SaxesTagPlain): void {
    // With --human-readable-time it is [days:]hours:minutes:seconds.
    const parts = (tag.attributes.time ?? '').split(':').reverse();
    const units = [SECOND, 60 * SECOND, HOUR, 24 * HOUR];
    const time = Math.round(parts.reduce((sum, part, at) => sum + Number(part || 'x') * (units[at] as number), 0));
    if (!Number.isFinite(time)) this.fail('a <timestep> has no time in seconds');
    const [first, last] = [this.steps[0], this.steps.at(-1)];
    if (last && time <= last.time) this.fail('its times do not increase');
    if (first?.vehicles.length === 0) this.steps.shift();
    else if (first && time - first.time > MAX_TRACE.duration) tooLarge(`${MAX_TRACE.duration / HOUR} hours`);
    if (++this.#positions > MAX_TRACE.positions) tooLarge(`${MAX_TRACE.positions} positions`);
    this.steps.push({ time, vehicles: [], x: [], y: [] });
    this.#present.clear();
  }

  #number({ attributes }: SaxesTagPlain, name: string): number {
    const value = Number(attributes[name]?.trim() || Number.NaN);
    return Math.abs(value) < 1e8 ? value : this.fail(`a <vehicle> has no usable number in ${name}`);
  }
}

function extent(steps: readonly RawStep[], axis: 'x' | 'y'): { least: number; most: number } {
  let [least, most] = [Infinity, -Infinity];
  for (const step of steps) for (const at of step[axis]) [least, most] = [Math.min(least, at), Math.max(most, at)];
  return { least, most };
}

/** Reads SUMO's floating car data, in degrees or metres, as it streams in. Only vehicles count. */
export async function readFcd(chunks: AsyncIterable<Uint8Array>): Promise<Trace> {
  const [reader, decoder] = [new FcdReader(), new TextDecoder()];
  let bytes = 0;
  for await (const chunk of chunks) {
    bytes += chunk.length;
    if (bytes > MAX_TRACE.bytes) tooLarge(`${MAX_TRACE.bytes / 2 ** 30} GB of text`);
    if (reader.sinceTag > MAX_TAG_BYTES) reader.fail('a megabyte passes without an element');
    reader.sinceTag += chunk.length;
    reader.parser.write(decoder.decode(chunk, { stream: true }));
  }
  reader.parser.close();
  const raw = reader.steps.slice(0, reader.steps.findLastIndex(({ vehicles }) => vehicles.length > 0) + 1);
  const [first, last, before] = [raw[0], raw.at(-1), raw.at(-2)];
  if (!first || !last || !before || reader.numbers.size < 2) {
    throw new SakmpError('malformed', `A trace needs at least two vehicles and two time steps. ${HOW}`);
  }
  const [x, y] = [extent(raw, 'x'), extent(raw, 'y')];
  const isNarrow = Math.max(x.most - x.least, y.most - y.least) < MOST_DEGREES;
  const isGeo = reader.isGeo ?? (isNarrow && Math.max(-x.least, x.most) <= 180 && Math.max(-y.least, y.most) <= 90);
  const north = isGeo ? METRES_PER_DEGREE : 1;
  const east = isGeo ? north * Math.cos(((y.least + y.most) / 2) * (Math.PI / 180)) : 1;
  const steps = raw.map(
    (step): Step => ({
      time: step.time - first.time,
      vehicles: Uint32Array.from(step.vehicles),
      x: Float32Array.from(step.x, (at) => (at - x.least) * east),
      y: Float32Array.from(step.y, (at) => (at - y.least) * north),
    }),
  );
  return { names: [...reader.numbers.keys()], steps, duration: 2 * last.time - before.time - first.time };
}
