/** Time as the SDK sees it. Replace it to use GNSS time, or virtual time in a simulation. */
export interface Clock {
  /** Whole milliseconds since 1970. */
  now(): number;
  /** Calls `callback` once after `delay` milliseconds, and returns a function that cancels the call. */
  after(delay: number, callback: () => void): () => void;
}

/** The platform's clock and timers. */
export const systemClock: Clock = {
  now: () => Date.now(),
  after(delay, callback) {
    const timer = setTimeout(callback, delay);
    return () => clearTimeout(timer);
  },
};
