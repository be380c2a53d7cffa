import { setImmediate, setTimeout } from 'node:timers/promises';
import { chacha20 } from '@noble/ciphers/chacha.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { utf8ToBytes } from '@noble/hashes/utils.js';
import { FRAME_TYPES } from '../../protocol/frames/frame.ts';

/** Bytes that depend on the seed alone. */
export function seededRandom(seed) {
  const key = sha256(utf8ToBytes(String(seed)));
  let block = 0;
  let stock = new Uint8Array();
  return (length) => {
    if (stock.length < length) {
      const nonce = new Uint8Array(12);
      new DataView(nonce.buffer).setUint32(0, block++);
      stock = chacha20(key, nonce, new Uint8Array(Math.max(length, 1024)));
    }
    const bytes = stock.slice(0, length);
    stock = stock.subarray(length);
    return bytes;
  };
}

/** A radio channel on virtual time. Frames take 2 ms plus up to `jitter`, which is what reorders them. */
export class Simulator {
  time = Date.UTC(2030, 0, 1);
  loss = 0;
  duplication = 0;
  jitter = 0;
  /** Whether `to` can hear `from`. */
  reaches = (_from, _to) => true;
  /** Each sees every frame that is sent, and may return false to swallow it. */
  taps = [];
  largestFrame = 0;
  #nodes = new Map();
  #buckets = new Map();
  #times = [];

  constructor(seed = 1) {
    this.random = seededRandom(seed);
  }

  /** From 0 up to 1. */
  chance() {
    return new DataView(this.random(4).buffer).getUint32(0) / 2 ** 32;
  }

  after(delay, action) {
    const time = this.time + Math.max(0, Math.ceil(delay));
    if (!this.#buckets.has(time)) {
      this.#buckets.set(time, new Set());
      this.#times.splice(this.#times.findLastIndex((other) => other > time) + 1, 0, time);
    }
    const entry = { action };
    const bucket = this.#buckets.get(time).add(entry);
    return () => bucket.delete(entry);
  }

  /** A clock that is `skew` milliseconds ahead. The skew can be changed later. */
  clock(skew = 0) {
    const clock = { skew, now: () => this.time + clock.skew, after: (delay, action) => this.after(delay, action) };
    return clock;
  }

  transport(address, { broadcast = true } = {}) {
    const send = (frame, to) => {
      this.largestFrame = Math.max(this.largestFrame, frame.length);
      const sent = { frame, type: FRAME_TYPES[frame[1]], from: address, to };
      if (this.taps.map((tap) => tap(sent)).includes(false)) return;
      for (const receiver of to === '*' ? this.#nodes.keys() : [to]) {
        if (receiver === address || !this.reaches(address, receiver)) continue;
        for (let copies = this.chance() < this.duplication ? 2 : 1; copies > 0; copies--) {
          if (this.chance() >= this.loss)
            this.after(2 + this.chance() * this.jitter, () => this.inject(frame, address, receiver));
        }
      }
    };
    return {
      listen: (receive) => this.#nodes.set(address, receive),
      send,
      ...(broadcast && { broadcast: (frame) => send(frame, '*') }),
      close: () => void this.#nodes.delete(address),
    };
  }

  /** Hands a frame over at once. */
  inject(frame, from, to) {
    this.#nodes.get(to)?.(frame, from);
  }

  /** Collects every frame that is sent from now on. */
  record() {
    const frames = [];
    this.taps.push((sent) => void frames.push(sent));
    return frames;
  }

  /** Swallows the next frame of a type, and resolves with it. */
  intercept(type) {
    return this.until(
      new Promise((resolve) => {
        const tap = (sent) => {
          if (sent.type !== type) return true;
          this.taps = this.taps.filter((other) => other !== tap);
          resolve(sent);
          return false;
        };
        this.taps.push(tap);
      }),
    );
  }

  /** Lets `duration` pass. */
  async run(duration) {
    const end = this.time + duration;
    await setImmediate();
    while (this.#times.at(-1) <= end) await this.#step();
    this.time = end;
  }

  /** Lets time pass until `promise` settles, and gives its outcome. */
  async until(promise, limit = 600_000) {
    const end = this.time + limit;
    let settled = false;
    void Promise.allSettled([promise]).then(() => {
      settled = true;
    });
    await setImmediate();
    for (let waits = 0; !settled; ) {
      // A large directory is checked over several real turns of the event loop, which time must not jump past.
      if (!(this.#times.at(-1) - this.time <= 1000) && waits++ < 10) {
        await setTimeout(1);
      } else if (this.#times.at(-1) <= end) {
        waits = 0;
        await this.#step();
      } else {
        throw new Error(`Nothing settled within ${limit} ms of virtual time.`);
      }
    }
    return promise;
  }

  async #step() {
    const time = this.#times.pop();
    const bucket = this.#buckets.get(time);
    this.#buckets.delete(time);
    this.time = Math.max(this.time, time);
    if (bucket.size === 0) return;
    for (const { action } of bucket) action();
    await setImmediate();
  }
}
