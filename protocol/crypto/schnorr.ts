import { p256 } from '@noble/curves/nist.js';
import { equalBytes } from '@noble/curves/utils.js';
import { transientBytes } from '../core/bytes.ts';
import { KEY_BYTES, SIGNATURE_BYTES } from '../core/limits.ts';
import { type Label, labelled, labelledTransient } from './labels.ts';
import type { CryptoProvider } from './provider.ts';
import { SCALAR_BYTES, scalarAt, writeScalar } from './scalar.ts';
import { sha256 } from './sha256.ts';

const { Fn } = p256.Point;

/** A signing nonce `c` with `x(c·G)`. Whoever sees `c`, or two signatures made with it, has the private key. */
export interface Commitment {
  readonly c: Uint8Array;
  readonly x: Uint8Array;
}

/** An EC-Schnorr signature and the commitment that verifying it reveals. */
export interface SchnorrSignature {
  /** `e ‖ s`. */
  readonly signature: Uint8Array;
  /** `x(C)`. */
  readonly commitment: Uint8Array;
}

/** A device's private key behind a signing call, in software or in a hardware module. */
export interface Signer {
  /** Compressed, 33 bytes. */
  readonly publicKey: Uint8Array;
  /** Bare EC-Schnorr (ISO 14888-3, optimised form) over `message`, with a commitment that was never used before. */
  sign(message: Uint8Array): Promise<SchnorrSignature>;
}

/** The part of signing that can be done before the message is known. */
export function commit(crypto: CryptoProvider, c: Uint8Array): Commitment {
  return { c, x: crypto.secret(c).publicKey.slice(1) };
}

function challengeOf(x: Uint8Array, message: Uint8Array): Uint8Array {
  const input = transientBytes(x.length + message.length);
  input.set(x);
  input.set(message, x.length);
  return sha256(input);
}

/** `e = SHA-256(x(C) ‖ M)`, `s = c + e·d`. Undefined in the 2⁻²⁵⁵ case that needs another commitment. */
export function schnorrSign(d: Uint8Array, { c, x }: Commitment, message: Uint8Array): SchnorrSignature | undefined {
  const digest = challengeOf(x, message);
  const e = Fn.create(scalarAt(digest));
  const s = Fn.create(scalarAt(c) + e * scalarAt(d));
  if (e === 0n || s === 0n) return undefined;
  const signature = new Uint8Array(SIGNATURE_BYTES);
  signature.set(digest);
  return { signature: writeScalar(s, signature, SCALAR_BYTES), commitment: x };
}

/** `x(C)` if the signature is valid, and undefined otherwise. */
export function schnorrVerify(
  crypto: CryptoProvider,
  publicKey: Uint8Array,
  message: Uint8Array,
  signature: Uint8Array,
): Uint8Array | undefined {
  if (signature.length !== SIGNATURE_BYTES || publicKey.length !== KEY_BYTES) return undefined;
  const e = Fn.create(scalarAt(signature));
  const s = scalarAt(signature, SCALAR_BYTES);
  if (e === 0n || !Fn.isValidNot0(s)) return undefined;
  const x = crypto.commitment(publicKey, e, s);
  return x && equalBytes(challengeOf(x, message), signature.subarray(0, SCALAR_BYTES)) ? x : undefined;
}

/** Signs as a device does: the message is the labelled signer's key and body. */
export function signAs(
  signer: Signer,
  label: Label,
  authority: Uint8Array,
  body: Uint8Array,
): Promise<SchnorrSignature> {
  return signer.sign(labelled(label, authority, signer.publicKey, body));
}

/** Checks what {@link signAs} made, and gives `x(C)` if it is valid. */
export function verifyFrom(
  crypto: CryptoProvider,
  publicKey: Uint8Array,
  label: Label,
  authority: Uint8Array,
  body: Uint8Array,
  signature: Uint8Array,
): Uint8Array | undefined {
  return schnorrVerify(crypto, publicKey, labelledTransient(label, authority, [publicKey, body]), signature);
}
