import { Reader, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { type CryptoProvider, TAG_BYTES } from '../crypto/provider.ts';
import { FRAME_TYPES, type FrameType, isFresh, startFrame, TAGGED_BYTES, ZERO_NONCE } from '../frames/frame.ts';
import { MAX_FRAME_BYTES } from '../frames/limits.ts';
import type { KeyPool } from '../key-derivation/pool.ts';
import { ReplayWindow } from './replay-window.ts';

const ROLES = ['initiator', 'responder'] as const;

/** Which side of the exchange a device was on. */
export type Role = (typeof ROLES)[number];

/** A message's content byte is its position here, plus 128 if it wants a receipt. */
export const CONTENTS = [
  'data',
  'attested',
  'ping',
  'watch',
  'key-proof',
  'grant',
  'handover',
  'group-join',
  'group-member',
  'group-epoch',
  'group-check',
  'group-leave',
  'bulletin',
  'onward-grant',
] as const;
const WANTS_RECEIPT = 128;

/** What a message's body is. Only `data` and `attested` reach the application. */
export type Content = (typeof CONTENTS)[number];

const SEALED_HEADER_BYTES = TAGGED_BYTES + 2;

/** The most that a message's body can hold: a frame less header, key ID, time, content byte and tag. */
export const MAX_BODY_BYTES = MAX_FRAME_BYTES - SEALED_HEADER_BYTES - 6 - 1 - TAG_BYTES;

/** A message before it is sealed or after it is opened. */
export interface PlainMessage {
  readonly time: number;
  /** Undefined for a content that only a later version knows. */
  readonly content: Content | undefined;
  readonly wantsReceipt: boolean;
  readonly body: Uint8Array;
}

/** A message key that has been set aside. */
export interface Slot {
  readonly keyId: number;
  /** Works once. */
  seal(message: PlainMessage & { readonly content: Content }): Uint8Array;
}

type SealedType = Extract<FrameType, 'message' | 'receipt' | 'close'>;

/** The key ID of a sealed frame. */
export function keyIdOf(frame: Uint8Array): number {
  return new Reader(frame, 'frame').pass(TAGGED_BYTES).u16();
}

/**
 * Seals and opens frames under one key pool. Every key seals one frame: there is one for each key ID, sender and frame
 * type, so a receipt uses the key ID of its message and takes nothing from the pool.
 */
export class Channel {
  readonly pool: KeyPool;
  readonly role: Role;
  readonly #crypto: CryptoProvider;
  readonly #remoteTag: number;
  readonly #received: ReplayWindow;
  /** Receipts are kept, not made again, so that no key ever seals two different answers. */
  readonly #receipts = new Map<number, Uint8Array>();
  #close: Uint8Array | undefined;
  #sent = 0;

  constructor(crypto: CryptoProvider, pool: KeyPool, role: Role, remoteTag: number) {
    this.#crypto = crypto;
    this.pool = pool;
    this.role = role;
    this.#remoteTag = remoteTag;
    this.#received = new ReplayWindow(pool.size);
  }

  /** Keys used in the busier direction. */
  get used(): number {
    return Math.max(this.#sent, this.#received.end);
  }

  /** The next key, or undefined when the pool is used up. */
  take(): Slot | undefined {
    if (this.#sent >= this.pool.size) return undefined;
    const keyId = this.#sent++;
    let isUsed = false;
    return {
      keyId,
      seal: ({ time, content, wantsReceipt, body }) => {
        if (isUsed) throw new Error('A message key was about to be used twice.');
        isUsed = true;
        const writer = new Writer().u48(time).u8(CONTENTS.indexOf(content) + (wantsReceipt ? WANTS_RECEIPT : 0));
        return this.#seal('message', keyId, writer.bytes(body).transient());
      },
    };
  }

  /** Opens a message, or says why not. Only a message that is accepted changes anything. */
  openMessage(frame: Uint8Array, now: number): PlainMessage | 'message-forged' | 'message-replayed' | 'message-late' {
    const keyId = keyIdOf(frame);
    const plaintext = this.open('message', frame);
    if (!plaintext) return 'message-forged';
    if (this.#received.has(keyId)) return 'message-replayed';
    const reader = new Reader(plaintext, 'message');
    const [time, byte] = [reader.u48(), reader.u8()];
    if (!isFresh(time, now)) return 'message-late';
    this.#received.add(keyId);
    return { time, content: CONTENTS[byte % WANTS_RECEIPT], wantsReceipt: byte >= WANTS_RECEIPT, body: reader.rest() };
  }

  /** Seals the answer to a message that was opened. */
  sealReceipt(keyId: number, answer: Uint8Array): Uint8Array {
    if (!this.#received.has(keyId)) throw new SakmpError('invalid-argument', `Message ${keyId} has not arrived.`);
    const receipt = this.#receipts.get(keyId) ?? this.#seal('receipt', keyId, answer);
    this.#receipts.set(keyId, receipt);
    return receipt;
  }

  /** The receipt that a message has been given, for when it comes again. */
  receiptOf(keyId: number): Uint8Array | undefined {
    return this.#receipts.get(keyId);
  }

  /** The frame that ends the session, and says whether that is because the peer is revoked. The first word stands. */
  sealClose(peerIsRevoked: boolean): Uint8Array {
    this.#close ??= this.#seal('close', 0, new Writer().flag(peerIsRevoked).finish());
    return this.#close;
  }

  /** Whether the peer's close says that this device is revoked, or undefined if it is not authentic. */
  openClose(frame: Uint8Array): boolean | undefined {
    const reason = this.open('close', frame);
    return reason && reason[0] === 1;
  }

  /** The plaintext of a frame from the peer, or undefined if it is not authentic. */
  open(type: SealedType, frame: Uint8Array): Uint8Array | undefined {
    const keyId = keyIdOf(frame);
    if (keyId >= this.pool.size) return undefined;
    const key = this.#key(type, keyId, this.role === 'initiator' ? 'responder' : 'initiator');
    const header = frame.subarray(0, SEALED_HEADER_BYTES);
    const plaintext = this.#crypto.open(key, ZERO_NONCE, frame.subarray(SEALED_HEADER_BYTES), header);
    key.fill(0);
    return plaintext;
  }

  wipe(): void {
    this.pool.wipe();
    this.#receipts.clear();
  }

  #seal(type: SealedType, keyId: number, plaintext: Uint8Array): Uint8Array {
    const writer = startFrame(type).u32(this.#remoteTag).u16(keyId);
    const key = this.#key(type, keyId, this.role);
    const sealed = this.#crypto.seal(key, ZERO_NONCE, plaintext, writer.transient());
    key.fill(0);
    return writer.bytes(sealed).finish();
  }

  #key(type: SealedType, keyId: number, sender: Role): Uint8Array {
    return this.pool.trafficKey(keyId, 2 * FRAME_TYPES.indexOf(type) + ROLES.indexOf(sender));
  }
}
