import { setTimeout as sleep } from 'node:timers/promises';
import { cpuTime, timedAsync } from './measure.ts';

/** The message that is measured, which is also the first of every handshake. */
export const PAYLOAD = new Uint8Array(69).fill(7);
/** Long enough for both ends to make the commitments and ephemeral keys that a batch has used up. */
const REFILL = 200;
/** Until the last repeat of each close has been sent. */
const CLOSING = 650;

/** One way to get a first authenticated, encrypted message across. */
export interface Contender {
  handshake(number: number): Promise<void>;
  hangUp(): Promise<void>;
}

/** What to run: `size` handshakes, after `warmUp` that do not count. */
export interface Order {
  readonly size: number;
  readonly warmUp: number;
}

/** The process's CPU for one handshake of a batch, and each one's time on the clock. */
export interface Batch {
  readonly cpu: number;
  readonly times: readonly number[];
}

/** Runs one batch. Closing its connections is left out for everyone. */
export async function runBatch(contender: Contender, { size, warmUp }: Order): Promise<Batch> {
  // The compiler's threads count as CPU too, and a device that has been running has them behind it.
  for (let number = 0; number < warmUp; number++) {
    await contender.handshake(number);
    if (number % size === size - 1) await contender.hangUp();
  }
  if (warmUp > 0) await sleep(CLOSING);
  const times: number[] = [];
  const spent = await cpuTime(async () => {
    for (let number = 0; number < size; number++) times.push(await timedAsync(() => contender.handshake(number)));
    await sleep(REFILL);
  });
  await contender.hangUp();
  await sleep(CLOSING);
  return { cpu: spent / size, times };
}

/** Runs the batches that the parent process orders. */
export function serveBatches(contender: Promise<Contender>): void {
  process.on('message', async (order: Order) => process.send?.(await runBatch(await contender, order)));
  process.on('disconnect', () => process.exit());
}
