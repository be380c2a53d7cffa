import { onTestFinished } from 'vitest';
import { STALL_TIMEOUT } from '../../../../client/device/uplink/limits.ts';

const TICK = 5;

/**
 * Tells the real time, as the Worker demands, but runs its timers 200 times as fast. While the device waits for an
 * answer they run at their real speed, so that a slow machine is not taken for silence, unless `expectsSilence` was set
 * when that wait began. `elapsed` is the time as the timers see it.
 */
export function fastClock() {
  const timers = new Set();
  const clock = {
    elapsed: 0,
    expectsSilence: false,
    now: () => Date.now(),
    after(delay, callback) {
      const timer = { at: clock.elapsed + delay, callback, brakes: delay === STALL_TIMEOUT && !clock.expectsSilence };
      timers.add(timer);
      return () => timers.delete(timer);
    },
  };
  const ticker = setInterval(() => {
    const next = Math.min(...[...timers].map(({ at }) => at));
    const brakes = !clock.expectsSilence && [...timers].some((timer) => timer.brakes);
    clock.elapsed = Math.min(next, clock.elapsed + TICK * (brakes ? 1 : 200));
    for (const timer of [...timers]) if (timer.at <= clock.elapsed && timers.delete(timer)) timer.callback();
  }, TICK);
  onTestFinished(() => clearInterval(ticker));
  return clock;
}
