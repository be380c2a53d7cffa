/** Remembers which of the last `size` numbers were seen. Anything older counts as seen. */
export class ReplayWindow {
  readonly #size: number;
  readonly #bits: Uint8Array;
  #end = 0;

  constructor(size: number) {
    this.#size = size;
    this.#bits = new Uint8Array(Math.ceil(size / 8));
  }

  /** One more than the highest number seen. */
  get end(): number {
    return this.#end;
  }

  has(number: number): boolean {
    if (number >= this.#end) return false;
    const at = number % this.#size;
    return number < this.#end - this.#size || (((this.#bits[at >>> 3] as number) >>> (at & 7)) & 1) === 1;
  }

  /** Call it only for an authenticated message, or a forger could move the window. */
  add(number: number): void {
    for (let skipped = Math.max(this.#end, number - this.#size); skipped < number; skipped++) this.#set(skipped, 0);
    this.#set(number, 1);
    this.#end = Math.max(this.#end, number + 1);
  }

  #set(number: number, bit: 0 | 1): void {
    const at = number % this.#size;
    this.#bits[at >>> 3] = ((this.#bits[at >>> 3] as number) & ~(1 << (at & 7))) | (bit << (at & 7));
  }
}
