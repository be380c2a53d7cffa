// The product, on bindings that count what Cloudflare bills. Locally the Worker and its objects share one isolate, and
// so these counts. Alarms and the cron trigger run only when the benchmark asks, so that they fall into no other count.
import product, { Hub as ProductHub, Sequencer as ProductSequencer } from '../../worker/index.ts';
import { ACKNOWLEDGEMENT_DELAY } from '../../worker/limits.ts';

let counts = {};
function count(part, name, amount = 1) {
  counts[part] ??= {};
  counts[part][name] = (counts[part][name] ?? 0) + amount;
}

const realNow = Date.now;
let skipped = 0;
Date.now = () => realNow() + skipped;

for (const level of ['info', 'warn', 'error']) {
  const write = console[level];
  console[level] = (line) => {
    count('worker', 'logLines');
    write(line);
  };
}

function meterD1(part, d1) {
  const run = async (statements) => {
    const results = await d1.batch(statements);
    count(part, 'd1Queries', results.length);
    for (const { meta } of results) {
      count(part, 'd1RowsRead', meta.rows_read);
      count(part, 'd1RowsWritten', meta.rows_written);
      count(part, 'd1Writes', Math.sign(meta.rows_written));
    }
    return results;
  };
  const statement = (real) => {
    const all = async () => (await run([real]))[0];
    // D1's own `raw` and `first` do not tell the rows that they read.
    const raw = async () => (await all()).results.map(Object.values);
    const first = async () => (await all()).results[0] ?? null;
    return { real, all, run: all, raw, first, bind: (...values) => statement(real.bind(...values)) };
  };
  return { prepare: (query) => statement(d1.prepare(query)), batch: (all) => run(all.map(({ real }) => real)) };
}

const envs = {};
function meterEnv(part, env) {
  envs[part] ??= { ...env, DB: meterD1(part, env.DB) };
  return envs[part];
}

/** An object is billed for the time in which any call to it is open, or a timer is waiting. */
class Meter {
  #open = 0;
  #since = 0;
  #timed = -Infinity;

  constructor(part, storage) {
    this.part = part;
    const exec = storage.sql.exec.bind(storage.sql);
    storage.sql.exec = (query, ...values) => {
      if (this.#open === 0 && part === 'hub' && query.startsWith('replace')) this.#noteTimer();
      const cursor = exec(query, ...values);
      count(part, query.includes('into nodes') ? 'treeRowsWritten' : 'objectRowsWritten', cursor.rowsWritten);
      queueMicrotask(() =>
        count(part, query.includes('from nodes') ? 'treeRowsRead' : 'objectRowsRead', cursor.rowsRead),
      );
      return cursor;
    };
    const setAlarm = storage.setAlarm.bind(storage);
    storage.setAlarm = (time) => {
      count(part, 'objectRowsWritten');
      return setAlarm(time);
    };
  }

  async during(work) {
    this.#tick(this.#open++ > 0);
    try {
      return await work();
    } finally {
      this.#open--;
      this.#tick(true);
    }
  }

  /** A write outside any call is a hub's, whose timer has kept it awake. Calls in that time are counted twice. */
  #noteTimer() {
    if (performance.now() - this.#timed < ACKNOWLEDGEMENT_DELAY) return;
    this.#timed = performance.now();
    count(this.part, 'objectMs', ACKNOWLEDGEMENT_DELAY);
  }

  #tick(wasBusy) {
    const now = performance.now();
    if (wasBusy) count(this.part, 'objectMs', now - this.#since);
    this.#since = now;
  }
}

const BILLED_AS = { webSocketMessage: 'socketMessages', alarm: 'alarms' };

function meterClass(Product, partOf) {
  class Metered extends Product {
    constructor(ctx, env) {
      const meter = new Meter(partOf(ctx.id.name), ctx.storage);
      super(ctx, meterEnv(meter.part, env));
      this.meter = meter;
    }

    bytes() {
      return this.ctx.storage.sql.databaseSize;
    }
  }
  for (const name of Object.getOwnPropertyNames(Product.prototype).filter((each) => each !== 'constructor')) {
    Metered.prototype[name === 'alarm' ? 'ring' : name] = function (...args) {
      count(this.meter.part, BILLED_AS[name] ?? 'objectCalls');
      return this.meter.during(() => Product.prototype[name].apply(this, args));
    };
  }
  Metered.prototype.alarm = () => undefined;
  return Metered;
}

export const Sequencer = meterClass(ProductSequencer, () => 'sequencer');
export const Hub = meterClass(ProductHub, (name) => (name?.includes('copy') ? 'copy' : 'hub'));

const bothSequencers = (env, method) =>
  Promise.all(['vehicle', 'rsu'].map((kind) => env.SEQUENCER.getByName(kind)[method]()));

/** What the benchmark asks for under /meter/. */
const CONTROLS = {
  /** Gives the counts, and starts them again. */
  take() {
    const taken = counts;
    counts = {};
    return taken;
  },
  skip(_, time) {
    skipped += Number(time);
  },
  alarms: (env) => bothSequencers(env, 'ring'),
  bytes: (env) => bothSequencers(env, 'bytes'),
  cron(env) {
    count('worker', 'requests');
    return product.scheduled({}, meterEnv('worker', env));
  },
};

export default {
  async fetch(request, env, ctx) {
    const [, first, control, argument] = new URL(request.url).pathname.split('/');
    if (first === 'meter') return Response.json((await CONTROLS[control](env, argument)) ?? null);
    count('worker', 'requests');
    return product.fetch(request, meterEnv('worker', env), ctx);
  },
};
