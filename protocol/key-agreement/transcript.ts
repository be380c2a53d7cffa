import { EMPTY } from '../core/bytes.ts';
import { extractSecret, KeySource } from '../crypto/kdf.ts';
import { labelledHash } from '../crypto/labels.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import { ZERO_NONCE } from '../frames/frame.ts';
import { encodeStatement, type Statement } from '../parties/statement.ts';
import { encodeParameters, type Parameters } from '../setup/parameters.ts';
import { type Challenge, encodeChallenge, type Hello, PROOF_BYTES } from './messages.ts';

/** The first two messages, which both sides know once the challenge is signed or verified. */
export interface Opening {
  readonly hello: Hello;
  readonly challenge: Challenge;
  readonly parameters: Parameters;
  /** What the responder signed. */
  readonly hash: Uint8Array;
  /** `x(C_R)`, which the initiator learns only by verifying that signature. */
  readonly commitment: Uint8Array;
}

const encodings = new WeakMap<Parameters, Uint8Array>();

/** Covers the parameters themselves and not just their epoch, so that two sides can never solve different planes. */
export function openingHash(authority: Uint8Array, hello: Hello, challenge: Challenge, set: Parameters): Uint8Array {
  const encoded = encodings.get(set) ?? encodeParameters(set);
  encodings.set(set, encoded);
  return labelledHash('transcript', authority, hello.core, encodeChallenge(challenge), encoded);
}

/** The paper's proof `v`, over all that follows it in message 3. */
export function proofOfVerification(authority: Uint8Array, opening: Opening, rest: Uint8Array): Uint8Array {
  const { hello, challenge, commitment } = opening;
  return labelledHash('proof', authority, hello.nonce, challenge.nonce, commitment, rest).slice(0, PROOF_BYTES);
}

/** The keys of one exchange. Each seals a single frame. */
export class ExchangeKeys {
  readonly #authority: Uint8Array;
  readonly #crypto: CryptoProvider;
  readonly #hash: Uint8Array;
  readonly #keys: KeySource;

  /** Takes over `shared`, the ECDH of the two ephemeral keys, and wipes it. */
  constructor(
    authority: Uint8Array,
    crypto: CryptoProvider,
    opening: Opening,
    ephemeralI: Uint8Array,
    shared: Uint8Array,
  ) {
    this.#authority = authority;
    this.#crypto = crypto;
    this.#hash = labelledHash('transcript', authority, opening.hash, ephemeralI);
    const secret = extractSecret(this.#hash, shared, crypto);
    this.#keys = new KeySource(secret, authority, crypto);
    shared.fill(0);
    secret.fill(0);
  }

  /** The hash of everything up to the initiator's signature, for its statement. */
  transcript(introduction: Uint8Array): Uint8Array {
    return labelledHash('transcript', this.#authority, this.#hash, introduction);
  }

  sealResponse(plaintext: Uint8Array): Uint8Array {
    return this.#crypto.seal(this.#responseKey(), ZERO_NONCE, plaintext, EMPTY);
  }

  openResponse(sealed: Uint8Array): Uint8Array | undefined {
    return this.#crypto.open(this.#responseKey(), ZERO_NONCE, sealed, EMPTY);
  }

  sealConfirm(statement: Statement, proof: Uint8Array, plaintext: Uint8Array): Uint8Array {
    return this.#crypto.seal(this.#confirmKey(statement, proof), ZERO_NONCE, plaintext, EMPTY);
  }

  openConfirm(statement: Statement, proof: Uint8Array, sealed: Uint8Array): Uint8Array | undefined {
    return this.#crypto.open(this.#confirmKey(statement, proof), ZERO_NONCE, sealed, EMPTY);
  }

  /** The secret of the key pool, which covers both sides' last words. */
  sessionSecret(statement: Statement, confirmation: Uint8Array): Uint8Array {
    return this.#keys.derive('session', statement.transcript, confirmation);
  }

  wipe(): void {
    this.#keys.wipe();
  }

  #responseKey(): Uint8Array {
    return this.#keys.derive('response-key');
  }

  // `proof` differs between any two responses, even ones that differ only in their signature. So a refusal and a
  // later acceptance are never sealed under one key.
  #confirmKey(statement: Statement, proof: Uint8Array): Uint8Array {
    return this.#keys.derive('confirm-key', encodeStatement(statement), proof);
  }
}
