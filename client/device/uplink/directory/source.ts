import { copyBytes } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { Kind } from '../../../../protocol/core/ids.ts';
import { MAX_DOWNLOAD_BYTES } from '../../../../protocol/core/limits.ts';

/** A carrier of what the RTA publishes: the RTA itself, or an RSU over the radio. Nothing from it is trusted. */
export interface DirectorySource {
  /** The trust document. */
  trust(): Promise<Uint8Array>;
  /** The changes after version `from`, or undefined if this source cannot give them, so that pieces are needed. */
  delta(kind: Kind, from: number): Promise<Uint8Array | undefined>;
  /** One snapshot piece. */
  piece(kind: Kind, index: number): Promise<Uint8Array>;
}

/** The error with which an aborted signal ends a call. */
export function abortError({ reason }: AbortSignal): SakmpError {
  if (reason instanceof SakmpError) return reason;
  return new SakmpError('closed', 'This was cancelled, or the device was closed.', { cause: reason });
}

/** Runs `start` and gives its result, unless `signal` fires first. */
export function unlessAborted<T>(signal: AbortSignal, start: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(abortError(signal));
    if (signal.aborted) return abort();
    const started = start();
    started.finally(() => signal.removeEventListener('abort', abort)).then(resolve, reject);
    // `start` itself may have set the signal off.
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort);
  });
}

/** A private copy of untrusted bytes, which their sender cannot change between the check and the use. */
export function received(bytes: Uint8Array): Uint8Array {
  if (bytes.length > MAX_DOWNLOAD_BYTES) {
    throw new SakmpError('too-large', `This source sent ${bytes.length} bytes, more than any directory data takes.`);
  }
  return copyBytes(bytes);
}

/** The same source with its answers capped and copied, and with no wait that outlasts `signal`. */
export function guarded(source: DirectorySource, signal: AbortSignal): DirectorySource {
  return {
    trust: () => unlessAborted(signal, () => source.trust()).then(received),
    delta: (kind, from) => unlessAborted(signal, () => source.delta(kind, from)).then((got) => got && received(got)),
    piece: (kind, index) => unlessAborted(signal, () => source.piece(kind, index)).then(received),
  };
}
