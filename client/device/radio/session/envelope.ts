import type { Agreement } from '../../../../protocol/session/agreement.ts';

/** Where a message stands in its session, which is what a signature on it covers. */
export interface Envelope {
  readonly agreement: Agreement;
  readonly keyId: number;
  readonly time: number;
}

/** An authentic, fresh message that has not been seen before. */
export interface Incoming extends Envelope {
  readonly body: Uint8Array;
  /** Sends the receipt now, ahead of telling the application, which may close the session. */
  acknowledge(answer?: Uint8Array): void;
}
