import { equalBytes } from '@noble/curves/utils.js';
import { concatBytes } from '@noble/hashes/utils.js';
import { decode, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { type DeviceId, KINDS, type Kind, packId, unpackId } from '../core/ids.ts';
import { KEY_BYTES, SIGNATURE_BYTES } from '../core/limits.ts';
import type { AuthorityKey } from '../crypto/ecdsa.ts';
import { labelled } from '../crypto/labels.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import { type Signer, signAs, verifyFrom } from '../crypto/schnorr.ts';

// An anchor is an ECDSA key in hardware. The RTA knows it and the directory does not.

/** Keys that may vouch for one renewal: the device's own, and those that it offered without hearing the answer. */
export const MAX_HELD_KEYS = 5;

/** What a device asks for. */
export interface RenewalTerms {
  readonly kind: Kind;
  /** Undefined from an empty folder. */
  readonly id: DeviceId | undefined;
  /** Whether the schedule is the only reason. Otherwise the old key may be in other hands. */
  readonly scheduled: boolean;
  /** From the RTA, which alone reads it. */
  readonly nonce: Uint8Array;
}

/** A renewal whose signatures are all valid. */
export interface Renewal extends RenewalTerms {
  readonly anchor: Uint8Array;
  readonly key: Uint8Array;
  /** The earlier keys that the sender has shown to hold. */
  readonly held: readonly Uint8Array[];
}

/** An anchor with its signature that it is the anchor of the device which enrols `key`. */
export async function signBinding(anchor: AuthorityKey, authority: Uint8Array, key: Uint8Array): Promise<Uint8Array> {
  const signature = await anchor.sign(labelled('anchor-binding', authority, anchor.publicKey, key));
  return Writer.versioned().bytes(anchor.publicKey).bytes(signature).finish();
}

/** Checks what {@link signBinding} made, and gives the anchor. */
export function openBinding(
  bytes: Uint8Array,
  authority: Uint8Array,
  key: Uint8Array,
  crypto: CryptoProvider,
): Uint8Array {
  const { anchor, signature } = decode(bytes, 'anchor binding', (reader) => ({
    anchor: reader.version().bytes(KEY_BYTES),
    signature: reader.bytes(SIGNATURE_BYTES),
  }));
  if (equalBytes(anchor, key)) throw new SakmpError('invalid-key', 'An anchor must not be the key on the air too.');
  if (crypto.verifyEcdsa(anchor, labelled('anchor-binding', authority, anchor, key), signature)) return anchor;
  throw new SakmpError('bad-signature', 'The anchor did not sign for this key. Sign with the anchor.');
}

/** Asks for the key of `next`. The anchor signs, then the new key, then each of `held`. */
export async function signRenewal(
  anchor: AuthorityKey,
  authority: Uint8Array,
  { kind, id, scheduled, nonce }: RenewalTerms,
  next: Signer,
  held: readonly Signer[],
): Promise<Uint8Array> {
  const writer = Writer.versioned().oneOf(KINDS, kind).flag(!!id);
  if (id) writer.u32(packId(id));
  writer.flag(scheduled).sized(nonce).bytes(anchor.publicKey).bytes(next.publicKey).u8(held.length);
  for (const { publicKey } of held) writer.bytes(publicKey);
  const body = writer.finish();
  const signatures = [await anchor.sign(labelled('anchor-renewal', authority, body))];
  for (const signer of [next, ...held]) signatures.push((await signAs(signer, 'renewal', authority, body)).signature);
  return concatBytes(body, ...signatures);
}

/** Checks what {@link signRenewal} made. `admit` sees the nonce first, and throws to spare the curve's work. */
export function openRenewal(
  bytes: Uint8Array,
  authority: Uint8Array,
  crypto: CryptoProvider,
  admit: (nonce: Uint8Array) => void,
): Renewal {
  return decode(bytes, 'renewal', (reader) => {
    const terms = {
      kind: reader.version().oneOf(KINDS),
      id: reader.flag() ? unpackId(reader.u32()) : undefined,
      scheduled: reader.flag(),
      nonce: reader.sized(),
    };
    const [anchor, key, count] = [reader.bytes(KEY_BYTES), reader.bytes(KEY_BYTES), reader.u8()];
    if (count > MAX_HELD_KEYS) reader.fail(`it names ${count} earlier keys`);
    const held = Array.from({ length: count }, () => reader.bytes(KEY_BYTES));
    const body = reader.since(0);
    admit(terms.nonce);
    const isSigned =
      crypto.verifyEcdsa(anchor, labelled('anchor-renewal', authority, body), reader.bytes(SIGNATURE_BYTES)) &&
      [key, ...held].every((one) => verifyFrom(crypto, one, 'renewal', authority, body, reader.bytes(SIGNATURE_BYTES)));
    if (isSigned) return { ...terms, anchor, key, held };
    throw new SakmpError('bad-signature', 'A signature on this renewal is wrong, or was made for another authority.');
  });
}
