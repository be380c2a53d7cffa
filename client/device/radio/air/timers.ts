import type { Clock } from '../../platform/clock.ts';

/** A longer wait overflows the platform's timers, and is taken in steps. */
const LONGEST_TIMER = 2 ** 31 - 1;

interface Timer {
  readonly due: number;
  readonly action: () => void;
  /** Its position in the heap, or -1 once it has run or was cancelled. */
  index: number;
}

/** All of a device's radio timers, folded into one deadline on its clock. */
export class Timers {
  readonly #clock: Clock;
  readonly #heap: Timer[] = [];
  #reading: number;
  #elapsed = 0;
  #armed: { due: number; cancel: () => void } | undefined;
  #wasSetBack = false;
  #stopped = false;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#reading = clock.now();
  }

  /** Milliseconds since the start. It never runs backwards, so setting the clock back cannot prolong a key's life. */
  elapsed(): number {
    const reading = this.#clock.now();
    this.#wasSetBack ||= reading < this.#reading;
    this.#elapsed += Math.max(0, reading - this.#reading);
    this.#reading = reading;
    return this.#elapsed;
  }

  /** Runs `action` after `delay`, and returns a function that cancels it. */
  after(delay: number, action: () => void): () => void {
    if (this.#stopped) return () => {};
    const timer = { due: this.elapsed() + delay, action, index: this.#heap.length };
    this.#heap.push(timer);
    this.#settle(timer);
    this.#arm();
    return () => this.#remove(timer);
  }

  /** The same, but up to `slack` later, so that a busy device's many such timers share their wake-ups. */
  around(delay: number, slack: number, action: () => void): () => void {
    return this.after(delay + ((slack - ((this.elapsed() + delay) % slack)) % slack), action);
  }

  /** Runs what is due. Also called before keys are used, since a suspended process gets its timers late. */
  runDue(): void {
    const now = this.elapsed();
    for (let next = this.#heap[0]; next && next.due <= now; next = this.#heap[0]) {
      this.#remove(next);
      next.action();
    }
  }

  /** Drops every timer, for good. */
  stop(): void {
    this.#stopped = true;
    for (const timer of this.#heap.splice(0)) timer.index = -1;
    this.#armed?.cancel();
  }

  #arm(): void {
    const due = Math.min(this.#heap[0]?.due ?? Infinity, this.#elapsed + LONGEST_TIMER);
    if (this.#heap.length === 0 || (this.#armed && this.#armed.due <= due)) return;
    this.#armed?.cancel();
    const cancel = this.#clock.after(Math.max(0, due - this.#elapsed), () => {
      this.#armed = undefined;
      // The readings have lost the time up to the step back, but the timer itself has run its full length.
      const elapsed = this.elapsed();
      if (this.#wasSetBack) this.#elapsed = Math.max(elapsed, due);
      this.#wasSetBack = false;
      this.runDue();
      this.#arm();
    });
    this.#armed = { due, cancel };
  }

  #remove(timer: Timer): void {
    if (timer.index < 0) return;
    const last = this.#heap.pop() as Timer;
    if (last !== timer) {
      last.index = timer.index;
      this.#settle(last);
    }
    timer.index = -1;
  }

  /** Moves a timer up or down the heap from `timer.index` to where it belongs. */
  #settle(timer: Timer): void {
    const heap = this.#heap;
    let { index } = timer;
    while (index > 0 && (heap[(index - 1) >> 1] as Timer).due > timer.due) index = this.#move((index - 1) >> 1, index);
    for (let child = 2 * index + 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && (heap[child + 1] as Timer).due < (heap[child] as Timer).due) child++;
      if ((heap[child] as Timer).due >= timer.due) break;
      index = this.#move(child, index);
    }
    heap[index] = timer;
    timer.index = index;
  }

  /** Moves the timer at `from` into the gap at `to`, and gives the new gap. */
  #move(from: number, to: number): number {
    const timer = this.#heap[from] as Timer;
    this.#heap[to] = timer;
    timer.index = to;
    return from;
  }
}
