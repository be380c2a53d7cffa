import { utf8ToBytes } from '@noble/hashes/utils.js';
import { Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';

/** What an application sends: bytes, or text, which travels as UTF-8. */
export type Payload = Uint8Array | string;

/** What an application receives. */
export interface Received {
  readonly payload: Uint8Array;
  /** The payload read as UTF-8. */
  readonly text: string;
}

const decoder = new TextDecoder('utf-8', { ignoreBOM: true });

/** A private copy of a payload to be sealed or signed, refused if it is longer than `most` bytes. */
export function payloadBytes(payload: Payload, most: number): Uint8Array {
  if (typeof payload !== 'string' && !(payload instanceof Uint8Array)) {
    throw new SakmpError('invalid-argument', 'A payload is a string or a Uint8Array.');
  }
  const bytes = typeof payload === 'string' ? utf8ToBytes(payload) : new Writer().bytes(payload).transient();
  if (bytes.length > most) {
    throw new SakmpError('too-large', `This payload has ${bytes.length} bytes, and at most ${most} fit. Split it.`);
  }
  return bytes;
}

/** An event with its payload. */
export function withPayload<Event extends object>(event: Event, payload: Uint8Array): Event & Received {
  return Object.assign(event, { payload, text: decoder.decode(payload) });
}
