import type { Transport } from '../../client/index.ts';

/** A transport with no socket: the benchmark sees what is sent, and hands frames over by itself. */
export class Wire implements Transport {
  /** Takes each frame that the device sends. */
  onSend: (frame: Uint8Array, to: string) => void = () => {};
  /** Gives the device a frame, which it deals with before this returns. */
  deliver: (frame: Uint8Array, from: string) => void = () => {};

  listen(receive: (frame: Uint8Array, from: string) => void): void {
    this.deliver = receive;
  }

  send(frame: Uint8Array, to: string): void {
    this.onSend(frame, to);
  }

  close(): void {}
}

/** Joins two wires, whose addresses are `near` and `far`. */
export function join(near: Wire, far: Wire): void {
  near.onSend = (frame) => queueMicrotask(() => far.deliver(frame, 'near'));
  far.onSend = (frame) => queueMicrotask(() => near.deliver(frame, 'far'));
}
