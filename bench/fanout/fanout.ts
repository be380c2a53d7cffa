import { type ChildProcess, execSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism, loadavg } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { OperatorClient } from '../../client/operator/client.ts';
import { MAX_IMPORT_ROWS } from '../../protocol/api/limits.ts';
import { deviceId } from '../../protocol/core/ids.ts';
import { PIECE_SLOTS, SECOND } from '../../protocol/core/limits.ts';
import { HEAD_BYTES } from '../../protocol/directory/head.ts';
import { ACKNOWLEDGEMENT_DELAY } from '../../worker/limits.ts';
import { importRsus, type Place } from '../rig/bare-rsu.ts';
import { Fleet } from '../rig/fleet.ts';
import { check, type Figures, progress, type Run, ratio, rounded, type Summary, summarise } from '../rig/measure.ts';
import { draw } from '../rig/plot.ts';
import { Rig } from '../rig/rig.ts';
import { withStack } from '../rig/stack.ts';
import { withBareWorker } from '../rig/workerd.ts';
import type { Condition, Lane, Order } from './clients.ts';

/** The delta of one revocation, which the baseline's message matches in size. The RTA sends a bulletin page on top. */
const MESSAGE_BYTES = HEAD_BYTES + 26;
const PRODUCT = join(import.meta.dirname, '../../worker/index.ts');
const BASELINE = join(import.meta.dirname, '../rig/bare-worker.js');
/** workerd drops an object from memory after ten idle seconds. */
const HIBERNATION = 11 * SECOND;
/** A client that takes longer has missed the revocation. */
const PATIENCE = 60 * SECOND;

async function ask(child: ChildProcess, order: Order): Promise<number[]> {
  const over = new AbortController();
  const exited = once(child, 'exit', over).then(() => check(false, "the clients' process kept running"));
  child.send(order);
  const answer = await Promise.race([once(child, 'message', over), exited]).finally(() => over.abort());
  return answer?.[0];
}

interface Compared {
  readonly ratio: number;
  readonly lastMs: Summary;
  readonly bareMs: Summary;
}

function compared(last: readonly number[], bare: readonly number[]): Compared {
  const [lastMs, bareMs] = [summarise(last), summarise(bare)];
  return { ratio: ratio(lastMs, bareMs), lastMs, bareMs };
}

/** Revokes one vehicle after another, in turns with the baseline's broadcasts. */
class Rounds {
  missed = 0;
  /** Broadcasts that found all of the baseline's objects hibernating. */
  woken = 0;
  /** For each lane and condition, every client's milliseconds in the last round. */
  readonly arrivals = new Map<string, number[]>();
  readonly #operator: OperatorClient;
  readonly #bareUrl: string;
  readonly #children: readonly ChildProcess[];
  readonly #clients: number;
  #slot = 0;

  constructor(operator: OperatorClient, bareUrl: string, children: readonly ChildProcess[], clients: number) {
    this.#operator = operator;
    this.#bareUrl = bareUrl;
    this.#children = children;
    this.#clients = clients;
  }

  async run(condition: Condition, count: number, idle = 0): Promise<Compared> {
    progress(`${count} revocations, ${condition}`);
    const [ours, bare] = [[], []] as [number[], number[]];
    for (let round = 0; round < count; round++) {
      await sleep(idle);
      bare.push(await this.#round('bare', condition));
      ours.push(await this.#round('sakmp', condition));
      this.#slot = (this.#slot + 61) % PIECE_SLOTS;
    }
    return compared(ours, bare);
  }

  async #round(lane: Lane, condition: Condition): Promise<number> {
    const [slot, drop] = [this.#slot, condition === 'reconnecting'];
    const askAll = async (order: Order): Promise<number[]> =>
      (await Promise.all(this.#children.map((child) => ask(child, order)))).flat();
    await askAll({ do: 'expect', lane, slot, condition });
    const start = Number(process.hrtime.bigint()) / 1e6;
    const [times, version] = await Promise.all([
      askAll({ do: 'collect', patience: PATIENCE }),
      lane === 'bare' ? this.#broadcast(slot, drop) : this.#revoke(slot),
    ]);
    await askAll({ do: 'release' });
    if (version === undefined) check(times.length === this.#clients, "the baseline's broadcast reached every socket");
    else {
      this.missed += this.#clients - times.length;
      // Also keeps the acknowledgements out of the baseline's next round.
      const { confirmed } = await this.#operator.awaitPropagation('vehicle', version, PATIENCE);
      check(drop || confirmed === times.length, 'the RTA counts as many acknowledgements as there were arrivals');
    }
    // Until the hubs have written them.
    if (version !== undefined) await sleep(2 * ACKNOWLEDGEMENT_DELAY);
    const elapsed = times.map((time) => time - start).sort((a, b) => a - b);
    this.arrivals.set(`${lane} ${condition}`, elapsed);
    return times.length < this.#clients ? PATIENCE : (elapsed.at(-1) as number);
  }

  async #revoke(slot: number): Promise<number> {
    return (await this.#operator.revoke(deviceId('vehicle', slot), { reason: 'stolen' })).version;
  }

  async #broadcast(slot: number, keep: boolean): Promise<undefined> {
    const body = Buffer.alloc(MESSAGE_BYTES);
    body.writeUInt32BE(slot);
    const response = await fetch(`${this.#bareUrl}/broadcast/${keep ? 'keep' : ''}`, { method: 'POST', body });
    if (await response.json()) this.woken++;
  }
}

/** Connects `size` RSUs, whole ones or only their sockets, and as many bare sockets to the baseline. */
async function withClients<Result>(
  { operator, url, authority }: Place & { readonly operator: OperatorClient },
  bareUrl: string,
  { size, areWhole }: { readonly size: number; readonly areWhole: boolean },
  work: (rounds: Rounds) => Promise<Result>,
): Promise<Result> {
  progress(`Connecting ${size} RSUs`);
  // One whole piece, since a delta costs a device the same from there on.
  for (const rows of new Fleet(PIECE_SLOTS).chunks(0, PIECE_SLOTS, MAX_IMPORT_ROWS)) {
    await operator.importRows({ kind: 'vehicle', rows });
  }
  const keys = await importRsus(operator, size);
  const children = Array.from({ length: Math.min(availableParallelism(), Math.ceil(size / 100)) }, () =>
    fork(join(import.meta.dirname, 'clients.ts'), { serialization: 'advanced' }),
  );
  const [share, place] = [Math.ceil(size / children.length), { url, authority }];
  try {
    await Promise.all(
      children.map((child, index) => {
        const first = index * share;
        return ask(child, { do: 'start', place, bareUrl, areWhole, first, keys: keys.slice(first, first + share) });
      }),
    );
    return await work(new Rounds(operator, bareUrl, children, size));
  } finally {
    for (const child of children) child.kill();
  }
}

async function measure(
  rounds: Rounds,
  size: number,
  { tiny, plots }: Run,
): Promise<Record<'steady' | 'delivered' | 'hibernated' | 'reconnecting', Compared> & { missed: number }> {
  await rounds.run('steady', tiny ? 1 : 10);
  const steady = await rounds.run('steady', tiny ? 1 : 15);
  const delivered = await rounds.run('delivered', tiny ? 1 : 15);
  rounds.woken = 0;
  const hibernated = await rounds.run('hibernated', tiny ? 1 : 3, tiny ? 0 : HIBERNATION);
  check(tiny || rounds.woken === hibernated.bareMs.samples, 'the pause is long enough for objects to hibernate');
  const reconnecting = await rounds.run('reconnecting', tiny ? 1 : 3);
  const curve = (name: string): [number, number][] =>
    (rounds.arrivals.get(name) ?? []).flatMap((time, index) =>
      index === 0 || (index + 1) % Math.ceil(size / 20) === 0 ? [[time, index + 1]] : [],
    );
  await draw(plots, 'fanout', {
    title: `One revocation on its way to ${size.toLocaleString('en')} RSUs`,
    x: { label: 'milliseconds since the call' },
    y: { label: 'clients that have it' },
    series: {
      'verified and applied': curve('sakmp steady'),
      'bare broadcast': curve('bare steady'),
      'applied, from hibernation': curve('sakmp hibernated'),
      'delivered to the socket': curve('sakmp delivered'),
    },
  });
  return { steady, delivered, hibernated, reconnecting, missed: rounds.missed };
}

/** workerd holds two files for each socket, and some for each object. */
function socketsAllowed(): number {
  const files = Number(execSync('ulimit -n', { encoding: 'utf8' })) || Infinity;
  return Math.floor((files - 1000) / 2);
}

/** Ten times the sockets, on many hubs. */
function measureLarge(size: number, hubs: number, { tiny }: Run): Promise<Compared & { missed: number }> {
  return withStack(PRODUCT, hubs, (rta) =>
    withStack(BASELINE, hubs, async ({ url }) => {
      // Makes the baseline's tables.
      await fetch(url);
      return withClients(rta, url, { size, areWhole: false }, async (rounds) => {
        if (!tiny) await rounds.run('delivered', 2);
        return { ...(await rounds.run('delivered', tiny ? 1 : 9)), missed: rounds.missed };
      });
    }),
  );
}

/** From the call that revokes a vehicle until the last RSU has been sent it, and has verified and applied it. */
export async function fanout(run: Run): Promise<Figures> {
  const size = run.size ?? (run.tiny ? 4 : 1000);
  const { missed, ...usual } = await Rig.with(({ rta, operator, folder }) =>
    withBareWorker(folder, (bareUrl) =>
      withClients({ ...rta, operator }, bareUrl, { size, areWhole: true }, (rounds) => measure(rounds, size, run)),
    ),
  );
  const [sockets, hubs] = [Math.min(10 * size, socketsAllowed()), run.tiny ? 8 : 100];
  if (sockets < 10 * size) progress(`The limit on open files allows only ${sockets} of ${10 * size} sockets`);
  const { missed: largeMissed, ...large } = await measureLarge(sockets, hubs, run);
  return {
    deliveredRatio: usual.delivered.ratio,
    largeDeliveredRatio: large.ratio,
    missed: missed + largeMissed,
    clients: size,
    ...usual,
    large: { sockets, hubs, ...large },
    load: rounded(loadavg()[0] as number),
  };
}
