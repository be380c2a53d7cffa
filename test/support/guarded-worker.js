// The Worker as tests run it: the product, on bindings that enforce production limits and can be made to fail.
import { AsyncLocalStorage } from 'node:async_hooks';
import product, { Hub as ProductHub, Sequencer as ProductSequencer } from '../../worker/index.ts';
import { checkStatement, demand, sizeOf } from './platform-limits.js';

const invocation = new AsyncLocalStorage();
const invoke = (work, depth = 0) => invocation.run({ queries: 0, subrequests: 0, open: 0, depth }, work);

// Locally the Worker and its objects share one isolate, and so these. Each is `{ at, landed, times, after }`:
// a pattern for the calls that fail, whether they take effect first, how many fail, and how many pass before that.
let faults = [];

// While `trace` is on, each call is noted and takes `delay` longer. Its `depth` counts the round trips and stored writes
// that had to come one after another before it arrived. `depths` carries that number to an object and back.
let trace;
const depths = new Map();

function faultAt(point) {
  const fault = faults.find(({ at, times }) => times > 0 && new RegExp(at, 's').test(point));
  if (!fault || fault.after-- > 0) return undefined;
  fault.times--;
  return fault;
}

async function subrequest(point, queries, send, object) {
  const used = invocation.getStore();
  demand('subrequests', ++used.subrequests);
  used.queries += queries;
  demand('D1 queries', used.queries);
  demand('connections', used.open + 1);
  const fault = faultAt(point);
  used.open++;
  used.depth += used.hasWritten ? 1 : 0;
  used.hasWritten = false;
  const depth = used.depth + 1;
  trace?.calls.push({ point, depth });
  try {
    if (trace?.delay) await scheduler.wait(trace.delay);
    if (object) depths.set(object, depth);
    const answer = fault && !fault.landed ? undefined : await send();
    if (fault) throw Object.assign(new Error('D1_ERROR: injected fault'), { retryable: false });
    return answer;
  } finally {
    used.open--;
    used.depth = Math.max(used.depth, depth, depths.get(object) ?? 0);
  }
}

function guardD1(d1) {
  const statement = (query, values = []) => {
    const real = () => {
      checkStatement(query, values, false);
      return d1.prepare(query).bind(...values);
    };
    const runs = ['all', 'first', 'raw', 'run'].map((name) => [
      name,
      (...args) => subrequest(`d1 ${query}`, 1, () => real()[name](...args)),
    ]);
    return { query, real, bind: (...bound) => statement(query, bound), ...Object.fromEntries(runs) };
  };
  const batch = (all) =>
    subrequest(`d1 ${all.map(({ query }) => query)}`, all.length, () => d1.batch(all.map(({ real }) => real())));
  return { prepare: statement, batch };
}

function guardObjects(kind, namespace) {
  const call = (name, method, args) =>
    subrequest(
      `${kind} ${name} ${method}`,
      0,
      async () => {
        if (method === 'fetch') return namespace.getByName(name).fetch(...args);
        demand('RPC bytes', sizeOf(args));
        const answer = await namespace.getByName(name)[method](...args);
        demand('RPC bytes', sizeOf(answer));
        return answer;
      },
      `${kind} ${name}`,
    );
  const stub = (name) =>
    new Proxy(
      {},
      {
        get:
          (_, method) =>
          (...args) =>
            call(name, method, args),
      },
    );
  return { getByName: stub };
}

const guarded = new WeakMap();
function guardEnv(env) {
  if (!guarded.has(env)) {
    if (env.D1_IS_DOWN) faults = [{ at: '^d1', times: Infinity }];
    const objects = { SEQUENCER: guardObjects('sequencer', env.SEQUENCER), HUB: guardObjects('hub', env.HUB) };
    guarded.set(env, { ...env, ...objects, DB: guardD1(env.DB) });
  }
  return guarded.get(env);
}

function guardStorage(kind, { storage }) {
  const failing = (point, write) => {
    const fault = faultAt(`${kind} ${point}`);
    const result = fault && !fault.landed ? undefined : write();
    if (fault) throw new Error('injected fault');
    return result;
  };
  const { sql } = storage;
  const exec = sql.exec.bind(sql);
  sql.exec = (query, ...values) => {
    checkStatement(query, values, true);
    if (!/^\s*(select|create|pragma)/i.test(query)) {
      trace?.calls.push({ point: `${kind} sql ${query}` });
      Object.assign(invocation.getStore() ?? {}, { hasWritten: true });
    }
    return failing(`sql ${query}`, () => exec(query, ...values));
  };
}

function guardClass(kind, Product) {
  class Guarded extends Product {
    constructor(ctx, env) {
      guardStorage(kind, ctx);
      // For minutes after a deploy, objects may still run with the secrets from before it.
      super(ctx, { ...guardEnv(env), SAKMP_ONLINE_KEY: env.OBJECTS_ONLINE_KEY ?? env.SAKMP_ONLINE_KEY });
    }

    async loseAlarm() {
      await this.ctx.storage.deleteAlarm();
    }

    async hastenAlarm() {
      if ((await this.ctx.storage.getAlarm()) !== null) await this.ctx.storage.setAlarm(Date.now());
    }

    alarmTime() {
      return this.ctx.storage.getAlarm();
    }

    runSql(query, values) {
      this.ctx.storage.sql.exec(query, ...values);
    }
  }
  for (const name of Object.getOwnPropertyNames(Product.prototype).filter((each) => each !== 'constructor')) {
    Guarded.prototype[name] = function (...args) {
      const object = `${kind} ${this.ctx.id.name}`;
      const work = async () => {
        const result = await Product.prototype[name].apply(this, args);
        depths.set(object, invocation.getStore().depth);
        return result;
      };
      return invoke(work, depths.get(object));
    };
  }
  return Guarded;
}

export const Sequencer = guardClass('sequencer', ProductSequencer);
export const Hub = guardClass('hub', ProductHub);

const repeat = (count, make) => Array.from({ length: count }, make);
const inSequence = async (count, call) => {
  for (let at = 0; at < count; at++) await call();
};

/** What tests can ask for under /test/. */
const CONTROLS = {
  /** Gives what is left of the faults, and sets others if there are any. */
  faults: (_, next) => {
    const left = faults.map(({ times }) => times);
    if (Array.isArray(next)) faults = next;
    return left;
  },
  /** Starts a trace with `{ delay }` or ends it with `{}`, and gives the calls of the one before. */
  trace: (_, { delay }) => {
    const calls = trace?.calls;
    trace = delay === undefined ? undefined : { delay, calls: [] };
    depths.clear();
    return calls;
  },
  /** Runs `[query, ...values]` statements on D1 as one batch, past the limits and faults, and gives the rows of each. */
  sql: async (_, statements, { DB }) => {
    const answers = await DB.batch(statements.map(([query, ...values]) => DB.prepare(query).bind(...values)));
    return answers.map(({ results }) => results);
  },
  sequencer: (env, [name, method]) => env.SEQUENCER.getByName(name)[method](),
  hub: (env, [name, method, ...args]) => env.HUB.getByName(name)[method](...args),
  overstep: (env, limit) =>
    ({
      parameters: () =>
        env.DB.prepare(`select 1 in (${repeat(101, () => '?')})`)
          .bind(...repeat(101, () => 1))
          .all(),
      'statement bytes': () => env.DB.prepare(`select '${'x'.repeat(100_000)}'`).all(),
      'row bytes': () => env.DB.prepare('select length(?)').bind('x'.repeat(2_000_001)).all(),
      'pattern bytes': () => env.DB.prepare('select ? like ?').bind('x', 'x'.repeat(51)).all(),
      'D1 queries': () => env.DB.batch(repeat(1001, () => env.DB.prepare('select 1'))),
      subrequests: () => inSequence(10_001, () => subrequest('nothing', 0, () => undefined)),
      connections: () => Promise.all(repeat(7, () => env.HUB.getByName('0').newest('rsu'))),
      'RPC bytes': () => env.HUB.getByName('0').push(new Uint8Array(32 * 1024 * 1024 + 1)),
      'object parameters': () =>
        env.HUB.getByName('0').runSql(
          'select 1',
          repeat(101, () => 1),
        ),
      'object row bytes': () =>
        env.HUB.getByName('0').runSql(
          'select ?, ?',
          repeat(2, () => new Uint8Array(1_000_001)),
        ),
    })[limit](),
};

export default {
  fetch: (request, env, ctx) =>
    invoke(async () => {
      const [, control] = /^\/test\/(\w+)$/.exec(new URL(request.url).pathname) ?? [];
      if (!control) return product.fetch(request, guardEnv(env), ctx);
      try {
        return Response.json({ value: await CONTROLS[control](guardEnv(env), await request.json(), env) });
      } catch (error) {
        return Response.json({ error: error.message });
      }
    }),
  scheduled: (controller, env, ctx) => invoke(() => product.scheduled(controller, guardEnv(env), ctx)),
};
