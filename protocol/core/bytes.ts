import { SakmpError } from './errors.ts';

/** The first byte of every format. */
export const FORMAT_VERSION = 1;

/** No bytes. */
export const EMPTY: Uint8Array = new Uint8Array(0);

/** A copy that shares no memory with `bytes`. (`slice` would share it when given a Node Buffer.) */
export function copyBytes(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  return new Uint8Array(bytes);
}

const SLAB_BYTES = 8192;
let slab = new ArrayBuffer(SLAB_BYTES);
let slabUsed = 0;

/**
 * Zeroed bytes for a moment's work, cut from a shared slab, because a buffer of their own costs more than hashing them.
 * They must not be kept or handed to the application: their `buffer` holds other calls' bytes.
 */
export function transientBytes(length: number): Uint8Array<ArrayBuffer> {
  if (length > SLAB_BYTES / 4) return new Uint8Array(length);
  if (slabUsed + length > SLAB_BYTES) [slab, slabUsed] = [new ArrayBuffer(SLAB_BYTES), 0];
  const bytes = new Uint8Array(slab, slabUsed, length);
  // Hashes read whole words faster from an aligned start.
  slabUsed += (length + 7) & ~7;
  return bytes;
}

/** The first number that does not fit in so many bytes. */
const LIMITS = Array.from({ length: 7 }, (_, width) => 2 ** (8 * width));

/** Builds a format from big-endian integers and byte strings. */
export class Writer {
  #buffer = transientBytes(128);
  #length = 0;

  /** Starts a format with its version byte. */
  static versioned(): Writer {
    return new Writer().u8(FORMAT_VERSION);
  }

  u8(value: number): this {
    return this.#uint(value, 1);
  }

  u16(value: number): this {
    return this.#uint(value, 2);
  }

  u32(value: number): this {
    return this.#uint(value, 4);
  }

  /** Times (milliseconds since 1970) and directory versions. */
  u48(value: number): this {
    return this.#uint(value, 6);
  }

  flag(value: boolean): this {
    return this.u8(value ? 1 : 0);
  }

  /** One byte: the position of `value` in `values`. */
  oneOf<T>(values: readonly T[], value: T): this {
    return this.u8(values.indexOf(value));
  }

  bytes(value: Uint8Array): this {
    const start = this.#reserve(value.length);
    this.#buffer.set(value, start);
    return this;
  }

  /** A byte string behind its 16-bit length. */
  sized(value: Uint8Array): this {
    return this.u16(value.length).bytes(value);
  }

  finish(): Uint8Array<ArrayBuffer> {
    return this.#buffer.slice(0, this.#length);
  }

  /** The same without a copy, under the terms of {@link transientBytes}. */
  transient(): Uint8Array {
    return this.#buffer.subarray(0, this.#length);
  }

  #uint(value: number, width: number): this {
    if (!Number.isInteger(value) || value < 0 || value >= (LIMITS[width] as number)) {
      throw new SakmpError('invalid-argument', `${value} is not a whole number that fits in ${width} bytes.`);
    }
    const start = this.#reserve(width);
    for (let at = start + width - 1, rest = value; at >= start; at--, rest = Math.floor(rest / 256)) {
      this.#buffer[at] = rest & 255;
    }
    return this;
  }

  #reserve(count: number): number {
    const start = this.#length;
    this.#length += count;
    if (this.#length > this.#buffer.length) {
      const grown = transientBytes(this.#length * 2);
      grown.set(this.#buffer);
      this.#buffer = grown;
    }
    return start;
  }
}

/** Reads a format strictly. Byte strings are views of the input, so copy what must outlive it. */
export class Reader {
  readonly #input: Uint8Array;
  readonly #what: string;
  #offset = 0;

  /** `what` names the format in errors. */
  constructor(input: Uint8Array, what: string) {
    this.#input = input;
    this.#what = what;
  }

  /** Reads the version byte, and tells a newer format from a damaged one. */
  version(): this {
    const version = this.u8();
    if (version > FORMAT_VERSION) {
      throw new SakmpError(
        'unsupported-version',
        `This ${this.#what} has format version ${version}, and this sakmp reads version ${FORMAT_VERSION}. Upgrade sakmp.`,
      );
    }
    if (version !== FORMAT_VERSION) this.fail('its version is 0');
    return this;
  }

  get offset(): number {
    return this.#offset;
  }

  get remaining(): number {
    return this.#input.length - this.#offset;
  }

  u8(): number {
    return this.#uint(1);
  }

  u16(): number {
    return this.#uint(2);
  }

  u32(): number {
    return this.#uint(4);
  }

  u48(): number {
    return this.#uint(6);
  }

  flag(): boolean {
    return this.oneOf([false, true]);
  }

  oneOf<T>(values: readonly T[]): T {
    const index = this.u8();
    return values[index] ?? this.fail(`byte ${this.#offset - 1} has the unknown value ${index}`);
  }

  /** The next byte, without moving on. */
  peek(): number {
    return this.#input[this.#offset] ?? this.fail('it ends too early');
  }

  bytes(count: number): Uint8Array {
    return this.#input.subarray(this.#advance(count), this.#offset);
  }

  /** Moves on without reading. */
  pass(count: number): this {
    this.#advance(count);
    return this;
  }

  sized(): Uint8Array {
    return this.bytes(this.u16());
  }

  rest(): Uint8Array {
    return this.bytes(this.remaining);
  }

  /** What was read since `start`. */
  since(start: number): Uint8Array {
    return this.#input.subarray(start, this.#offset);
  }

  /** Refuses trailing bytes. */
  end(): void {
    if (this.remaining > 0) this.fail('it has bytes after its end');
  }

  fail(reason: string): never {
    throw new SakmpError('malformed', `This is not a valid ${this.#what}: ${reason}.`);
  }

  #uint(width: number): number {
    let value = 0;
    for (let at = this.#advance(width); at < this.#offset; at++) value = value * 256 + (this.#input[at] as number);
    return value;
  }

  #advance(count: number): number {
    if (count < 0 || count > this.remaining) this.fail('it ends too early');
    this.#offset += count;
    return this.#offset - count;
  }
}

/** Runs `read` over the whole input and refuses trailing bytes. */
export function decode<T>(input: Uint8Array, what: string, read: (reader: Reader) => T): T {
  const reader = new Reader(input, what);
  const value = read(reader);
  reader.end();
  return value;
}
