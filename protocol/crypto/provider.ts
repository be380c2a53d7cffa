/** A source of cryptographically strong bytes. */
export type Random = (length: number) => Uint8Array;

/** A P-256 secret scalar held by a provider. */
export interface CurveSecret {
  /** The scalar times the generator, compressed. */
  readonly publicKey: Uint8Array;
  /** ECDH: the x coordinate of the shared point, or undefined if `peer` is not a compressed point on the curve. */
  agree(peer: Uint8Array): Uint8Array | undefined;
}

/** The costly primitives. Every provider gives the same bytes, and hostile input gives undefined or false. */
export interface CryptoProvider {
  /** What a device calls it. */
  readonly name?: string;
  /** One fixed-base multiplication. `scalar` is 32 bytes, from 1 to n − 1. */
  secret(scalar: Uint8Array): CurveSecret;
  /** `x(s·G − e·P)` for `e` and `s` from 1 to n − 1, or undefined if P is invalid or the result is at infinity. */
  commitment(publicKey: Uint8Array, e: bigint, s: bigint): Uint8Array | undefined;
  /** ECDSA with SHA-256 over `message`; the signature is `r ‖ s`, and either sign of `s` is valid. */
  verifyEcdsa(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean;
  /** AES-256-GCM with a 12-byte nonce; the 16-byte tag follows the ciphertext. */
  seal(key: Uint8Array, nonce: Uint8Array, plaintext: Uint8Array, associated: Uint8Array): Uint8Array;
  /** The inverse of `seal`, or undefined if the tag is wrong. */
  open(key: Uint8Array, nonce: Uint8Array, sealed: Uint8Array, associated: Uint8Array): Uint8Array | undefined;
  /** Only for speed: makes each 32 bytes of `links` after the first the SHA-256 of `salt` (16 bytes) and the 32 before. */
  hashChain?(salt: Uint8Array, links: Uint8Array): void;
  /** Only for speed: writes HMAC-SHA-256 under a 32-byte key to the 32 bytes of `output`, and keeps nothing of the key. */
  hmacInto?(key: Uint8Array, message: Uint8Array, output: Uint8Array): void;
}

/** The size of an AES-GCM tag. */
export const TAG_BYTES = 16;

/** Runs a library call that throws on invalid input, for which invalid input is an outcome. */
export function attempt<T>(operation: () => T): T | undefined {
  try {
    return operation();
  } catch {
    return undefined;
  }
}
