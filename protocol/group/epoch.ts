import { concatBytes } from '@noble/hashes/utils.js';
import { decode, EMPTY, Reader, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { packId } from '../core/ids.ts';
import { SIGNATURE_BYTES } from '../core/limits.ts';
import { deriveKey } from '../crypto/kdf.ts';
import { TAG_BYTES } from '../crypto/provider.ts';
import { signAs, verifyFrom } from '../crypto/schnorr.ts';
import { isFresh, startFrame, TAGGED_BYTES } from '../frames/frame.ts';
import { GROUP_REPLAY_WINDOW, MAX_FRAME_BYTES } from '../frames/limits.ts';
import type { Binding, Party } from '../parties/party.ts';
import { writeBinding } from '../parties/party.ts';
import { ReplayWindow } from '../session/replay-window.ts';
import { about } from './messages.ts';

const SALT_BYTES = 8;
/** Header, the sender's position in the roster, and the nonce, which is a salt and a counter. */
const CLEAR_BYTES = TAGGED_BYTES + 1 + SALT_BYTES + 4;

/** The most that a group message can hold. */
export const MAX_GROUP_PAYLOAD_BYTES = MAX_FRAME_BYTES - CLEAR_BYTES - 6 - 1 - SIGNATURE_BYTES - TAG_BYTES;

/** A group message that has been opened. */
export interface Opened {
  readonly sender: Binding;
  readonly time: number;
  readonly isSigned: boolean;
  readonly payload: Uint8Array;
}

/** A group's keys between two changes of its roster: one for each sender. */
export class GroupEpoch {
  readonly number: number;
  readonly secret: Uint8Array;
  /** The leader first. */
  readonly roster: readonly Binding[];
  /** Names the epoch on the air. */
  readonly tag: number;
  readonly #self: Party;
  /** Goes under each signature, so that a member cannot carry a signed message into another group or epoch. */
  readonly #name: Uint8Array;
  /** Keeps nonces apart even if a device that restarted is given the same epoch again. */
  readonly #salt: Uint8Array;
  readonly #windows = new Map<number, ReplayWindow>();
  #sent = 0;

  /** Takes over `secret`. A leader chooses it, so all that the epoch is for goes into its name and its keys. */
  constructor(self: Party, group: string, number: number, secret: Uint8Array, roster: readonly Binding[]) {
    this.number = number;
    this.secret = secret;
    this.roster = roster;
    this.#self = self;
    const context = roster.reduce(writeBinding, about(group).u32(number));
    this.#name = deriveKey(secret, 'group-name', self.authority, context.finish());
    this.tag = new Reader(this.#name, 'tag').u32();
    this.#salt = self.random(SALT_BYTES);
  }

  async seal(time: number, payload: Uint8Array, isSigned: boolean): Promise<Uint8Array> {
    const { id, keystore, authority, crypto } = this.#self;
    const position = this.roster.findIndex((member) => member.id === id);
    const clear = startFrame('group')
      .u32(this.tag)
      .u8(position)
      .bytes(this.#salt)
      .u32(this.#sent++)
      .finish();
    const body = new Writer().u48(time).flag(isSigned).bytes(payload).finish();
    // Derived before the keystore is awaited, since the epoch may be wiped in the meantime.
    const key = this.#key(this.roster[position] as Binding);
    const signed =
      isSigned && (await signAs(keystore, 'group-message', authority, concatBytes(this.#name, clear, body)));
    return concatBytes(
      clear,
      crypto.seal(key, nonceOf(clear), concatBytes(body, signed ? signed.signature : EMPTY), clear),
    );
  }

  /** Opens another member's message, or gives undefined for this device's own. Only an accepted one changes anything. */
  open(frame: Uint8Array, now: number): Opened | undefined {
    const { id, authority, crypto } = this.#self;
    const reader = new Reader(frame, 'group message');
    const position = reader.pass(TAGGED_BYTES).u8();
    const counter = reader.pass(SALT_BYTES).u32();
    const clear = reader.since(0);
    const sender = this.roster[position];
    const plaintext = sender && crypto.open(this.#key(sender), nonceOf(clear), reader.rest(), clear);
    if (!plaintext) throw new SakmpError('message-forged', 'This group message was altered on the way.');
    if (sender.id === id) return undefined;

    const { signature, ...message } = decode(plaintext, 'group message', (inner) => {
      const [time, isSigned] = [inner.u48(), inner.flag()];
      const payload = inner.bytes(inner.remaining - (isSigned ? SIGNATURE_BYTES : 0));
      return { time, isSigned, payload, signature: inner.rest() };
    });
    // Apart for signed messages, or a forged counter could shut out the real sender's.
    const lane = 2 * position + Number(message.isSigned);
    const window = this.#windows.get(lane) ?? new ReplayWindow(GROUP_REPLAY_WINDOW);
    if (window.has(counter)) throw new SakmpError('message-replayed', 'This group message has come before.');
    if (!isFresh(message.time, now)) throw new SakmpError('message-late', 'This group message is too old.');
    const signed = concatBytes(this.#name, clear, plaintext.subarray(0, -SIGNATURE_BYTES));
    if (message.isSigned && !verifyFrom(crypto, sender.key, 'group-message', authority, signed, signature)) {
      throw new SakmpError('bad-signature', `A member of the group tried to speak as ${sender.id}.`);
    }
    window.add(counter);
    this.#windows.set(lane, window);
    return { ...message, sender };
  }

  wipe(): void {
    this.secret.fill(0);
  }

  #key({ id }: Binding): Uint8Array {
    return deriveKey(this.secret, 'group-key', this.#self.authority, this.#name, new Writer().u32(packId(id)).finish());
  }
}

function nonceOf(clear: Uint8Array): Uint8Array {
  return clear.subarray(TAGGED_BYTES + 1);
}
