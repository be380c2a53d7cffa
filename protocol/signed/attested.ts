import { decode, EMPTY, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { SIGNATURE_BYTES } from '../core/limits.ts';
import { signAs, verifyFrom } from '../crypto/schnorr.ts';
import type { Binding, Party } from '../parties/party.ts';
import { MAX_BODY_BYTES } from '../session/channel.ts';
import type { Attestation } from './evidence.ts';
import { encodeAttestation } from './evidence.ts';

// Non-repudiation (paper §V-A): a sealed message whose sender, receiver or both sign it.

const SIGNED = 1;
const WANTS_SIGNED_RECEIPT = 2;

/** The most that such a message can hold. */
export const MAX_ATTESTED_BYTES = MAX_BODY_BYTES - 1 - SIGNATURE_BYTES;

/** The body of such a message. */
export interface Attested {
  /** The sender's, if it signed. */
  readonly signature: Uint8Array | undefined;
  readonly wantsSignedReceipt: boolean;
  readonly payload: Uint8Array;
}

/** Encodes the body. */
export function encodeAttested({ signature, wantsSignedReceipt, payload }: Attested): Uint8Array {
  const flags = (signature ? SIGNED : 0) | (wantsSignedReceipt ? WANTS_SIGNED_RECEIPT : 0);
  return new Writer()
    .u8(flags)
    .bytes(signature ?? EMPTY)
    .bytes(payload)
    .finish();
}

/** The inverse of {@link encodeAttested}. */
export function decodeAttested(body: Uint8Array): Attested {
  return decode(body, 'signed message', (reader) => {
    const flags = reader.u8();
    if (flags < 1 || flags > SIGNED + WANTS_SIGNED_RECEIPT) reader.fail('its flags are unknown');
    const signature = flags & SIGNED ? reader.bytes(SIGNATURE_BYTES) : undefined;
    return { signature, wantsSignedReceipt: flags >= WANTS_SIGNED_RECEIPT, payload: reader.rest() };
  });
}

/** This device's signature on a message that it sent or received. */
export async function attest({ keystore, authority }: Party, attestation: Attestation): Promise<Uint8Array> {
  return (await signAs(keystore, 'evidence', authority, encodeAttestation(attestation))).signature;
}

/** Throws unless `signer` made `signature`. */
export function demandAttested(
  { crypto, authority }: Party,
  signer: Binding,
  attestation: Attestation,
  signature: Uint8Array,
): void {
  if (!verifyFrom(crypto, signer.key, 'evidence', authority, encodeAttestation(attestation), signature)) {
    throw new SakmpError('bad-signature', `The signature of ${signer.id} on a message or receipt is wrong.`);
  }
}
