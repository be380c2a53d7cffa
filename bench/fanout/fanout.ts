import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism, loadavg } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { p256 } from '@noble/curves/nist.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { MAX_IMPORT_ROWS } from '../../protocol/api/limits.ts';
import { HEAD_BYTES } from '../../protocol/directory/head.ts';
import { deviceId } from '../../protocol/ids.ts';
import { PIECE_SLOTS, SECOND } from '../../protocol/limits.ts';
import { Fleet } from '../rig/fleet.ts';
import { check, type Figures, progress, type Run, ratio, rounded, type Summary, summarise } from '../rig/measure.ts';
import { draw } from '../rig/plot.ts';
import { Rig } from '../rig/rig.ts';
import { withBareWorker } from '../rig/workerd.ts';
import type { Condition, Lane, Order } from './clients.ts';

/** The delta of one revocation, which the baseline's message matches in size. */
const MESSAGE_BYTES = HEAD_BYTES + 26;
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
  readonly #rig: Rig;
  readonly #bareUrl: string;
  readonly #children: readonly ChildProcess[];
  readonly #clients: number;
  #slot = 0;

  constructor(rig: Rig, bareUrl: string, children: readonly ChildProcess[], clients: number) {
    this.#rig = rig;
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

  /** The baseline with and without the checks: the lowest ratio on these cores, with pages of this size. */
  async floor(count: number): Promise<Compared> {
    progress(`${count} bare broadcasts, with the checks alone`);
    const [checked, bare] = [[], []] as [number[], number[]];
    for (let round = 0; round < count; round++) {
      bare.push(await this.#round('bare', 'steady'));
      checked.push(await this.#round('bare', 'checked'));
    }
    return compared(checked, bare);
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
      const { confirmed } = await this.#rig.operator.awaitPropagation('vehicle', version, PATIENCE);
      check(drop || confirmed === times.length, 'the RTA counts as many acknowledgements as there were arrivals');
    }
    const elapsed = times.map((time) => time - start).sort((a, b) => a - b);
    this.arrivals.set(`${lane} ${condition}`, elapsed);
    return times.length < this.#clients ? PATIENCE : (elapsed.at(-1) as number);
  }

  async #revoke(slot: number): Promise<number> {
    return (await this.#rig.operator.revoke(deviceId('vehicle', slot), { reason: 'stolen' })).version;
  }

  async #broadcast(slot: number, keep: boolean): Promise<undefined> {
    const body = Buffer.alloc(MESSAGE_BYTES);
    body.writeUInt32BE(slot);
    const response = await fetch(`${this.#bareUrl}/broadcast/${keep ? 'keep' : ''}`, { method: 'POST', body });
    if (await response.json()) this.woken++;
  }
}

async function startClients(rig: Rig, bareUrl: string, children: readonly ChildProcess[], size: number): Promise<void> {
  const { operator, rta } = rig;
  // One whole piece, since a delta costs a device the same from there on.
  for (const rows of new Fleet(PIECE_SLOTS).chunks(0, PIECE_SLOTS, MAX_IMPORT_ROWS)) {
    await operator.importRows({ kind: 'vehicle', rows });
  }
  const pairs = Array.from({ length: size }, () => p256.keygen());
  for (let first = 0; first < size; first += MAX_IMPORT_ROWS) {
    const rows = pairs.slice(first, first + MAX_IMPORT_ROWS).map(({ publicKey }) => ({ key: bytesToHex(publicKey) }));
    await operator.importRows({ kind: 'rsu', rows });
  }
  const share = Math.ceil(size / children.length);
  await Promise.all(
    children.map((child, index) => {
      const keys = pairs.slice(index * share, (index + 1) * share).map(({ secretKey }) => secretKey);
      return ask(child, { do: 'start', url: rta.url, bareUrl, authority: rta.authority, first: index * share, keys });
    }),
  );
}

async function measure(rounds: Rounds, size: number, { tiny, plots }: Run): Promise<Figures> {
  await rounds.run('steady', tiny ? 1 : 20);
  const steady = await rounds.run('steady', tiny ? 2 : 30);
  const delivered = await rounds.run('delivered', tiny ? 1 : 15);
  const checksAlone = await rounds.floor(tiny ? 1 : 30);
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
  return {
    ratio: steady.ratio,
    missed: rounds.missed,
    clients: size,
    steady,
    delivered,
    checksAlone,
    hibernated,
    reconnecting,
  };
}

/** From the call that revokes a vehicle until the last RSU has verified and applied it. */
export function fanout(run: Run): Promise<Figures> {
  const size = run.size ?? (run.tiny ? 8 : 1000);
  return Rig.with((rig) =>
    withBareWorker(rig.folder, async (bareUrl) => {
      const children = Array.from({ length: Math.min(availableParallelism(), Math.ceil(size / 100)) }, () =>
        fork(join(import.meta.dirname, 'clients.ts'), { serialization: 'advanced' }),
      );
      try {
        progress(`Enrolling ${size} RSUs`);
        await startClients(rig, bareUrl, children, size);
        const figures = await measure(new Rounds(rig, bareUrl, children, size), size, run);
        return { ...figures, processes: children.length, load: rounded(loadavg()[0] as number) };
      } finally {
        for (const child of children) child.kill();
      }
    }),
  );
}
