import type { DeviceId } from '../../../../protocol/core/ids.ts';
import type { Position } from '../../../../protocol/core/place.ts';
import type { Payload } from '../../../../protocol/frames/payload.ts';
import type { Address } from './transport.ts';

/**
 * Why a session ended: this side or the peer closed it, the peer, this device or an RSU that handed the session over
 * was revoked, its keys ran out without a renewal, or the peer stopped answering.
 */
export type CloseReason =
  'closed' | 'closed-by-peer' | 'peer-revoked' | 'revoked' | 'handover-revoked' | 'expired' | 'lost';

/** Signatures on a sealed message, for proof to a third party. Each costs a signature and a verification. */
export interface SendOptions {
  /** Sign the message. Its receiver gets evidence that this device sent it. */
  readonly sign?: boolean;
  /** Ask for a signed receipt: evidence that the peer received the message. */
  readonly signedReceipt?: boolean;
}

/** The peer's acknowledgement of a message. */
export interface Receipt {
  /** Present if a signed receipt was asked for. `verifyEvidence` checks it. */
  readonly evidence?: Uint8Array;
}

/** The key pool in use. */
export interface PoolState {
  /** The same on both sides, and new with each renewal. */
  readonly name: string;
  /** Keys in each direction. */
  readonly size: number;
  /** Keys used in the busier direction. */
  readonly used: number;
  /** Milliseconds until it is wiped. */
  readonly expiresIn: number;
}

/**
 * An authenticated, encrypted link with one peer. It renews its key pool for as long as it is used, until either side
 * calls `close`. Once it has ended, `pool`, `send`, `post` and `compositeKey` throw `session-closed`, or `peer-revoked` or
 * `device-revoked` if that was the reason.
 */
export interface Session {
  readonly peer: DeviceId;
  readonly address: Address;
  /** Where the peer said it was at the last exchange, or undefined if it had no fix. */
  readonly peerPosition: Position | undefined;
  /** RSUs that handed the current pool on, the last one first. Until the next renewal, they could forge the peer. */
  readonly handedOverBy: readonly DeviceId[];
  readonly isOpen: boolean;
  /** Resolves when the session ends. */
  readonly closed: Promise<CloseReason>;
  readonly pool: PoolState;
  /**
   * Sends up to 1,369 bytes (1,304 with a signature option), and resolves when the peer has acknowledged them.
   * @throws `too-large`, `invalid-argument`, `busy`, `peer-refused`, `bad-signature` for a signed receipt, and `timeout`, which ends the session.
   */
  send(payload: Payload, options?: SendOptions): Promise<Receipt>;
  /**
   * Sends once and expects no acknowledgement, as for a beacon that the next one replaces.
   * @throws `too-large`, `invalid-argument` and `busy`.
   */
  post(payload: Payload): Promise<void>;
  /**
   * 32 bytes for the application's own use, from two or more keys of the current pool (paper equation 5).
   * @throws `invalid-argument`.
   */
  compositeKey(keyIds: readonly number[]): Uint8Array;
  close(): void;
}
