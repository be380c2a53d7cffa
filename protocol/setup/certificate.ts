import { concatBytes } from '@noble/hashes/utils.js';
import { copyBytes, decode, EMPTY, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { KEY_BYTES, MAX_ROOT_ROTATIONS, SIGNATURE_BYTES } from '../core/limits.ts';
import type { AuthorityKey } from '../crypto/ecdsa.ts';
import { labelled, labelledHash } from '../crypto/labels.ts';
import type { CryptoProvider } from '../crypto/provider.ts';

/** What a root says of an online key. */
export interface OnlineKeyTerms {
  /** Rises with every new online key. */
  readonly keyEpoch: number;
  readonly onlineKey: Uint8Array;
  /** The key signs nothing dated later. */
  readonly expires: number;
  /** The key of the epoch before and when its heads stop counting. Absent once it is cut off, as after a theft. */
  readonly previous?: { readonly onlineKey: Uint8Array; readonly until: number } | undefined;
}

/** A verified path from the first root key, through each later root, to the online key. */
export interface Certificate extends OnlineKeyTerms {
  /** The hash of the first root key. */
  readonly authority: Uint8Array;
  /** Oldest first. The last one signed the terms. */
  readonly roots: readonly Uint8Array[];
  /** The first root key and each rotation, as {@link certify} takes them. */
  readonly rootChain: Uint8Array;
  readonly bytes: Uint8Array;
}

/** What each later root adds to a chain: its key and two signatures. */
export const ROTATION_BYTES = KEY_BYTES + 2 * SIGNATURE_BYTES;

/** An authority's identity, which devices pin. */
export function authorityOf(firstRoot: Uint8Array): Uint8Array {
  return labelledHash('authority', EMPTY, firstRoot);
}

/** The size of {@link onlineKeyId}. It only picks among certified keys, so it can be short. */
export const ONLINE_KEY_ID_BYTES = 8;

/** The name by which a head refers to the online key that signed it. */
export function onlineKeyId(authority: Uint8Array, onlineKey: Uint8Array): Uint8Array {
  return labelledHash('online-key', authority, onlineKey).slice(0, ONLINE_KEY_ID_BYTES);
}

function rotationMessage(authority: Uint8Array, number: number, from: Uint8Array, to: Uint8Array): Uint8Array {
  return labelled('root-rotation', authority, Uint8Array.of(number), from, to);
}

/** Extends a root chain with a new root. The old root signs its consent, the new one its possession. */
export async function rotateRoot(rootChain: Uint8Array, from: AuthorityKey, to: AuthorityKey): Promise<Uint8Array> {
  const number = (rootChain.length - KEY_BYTES) / ROTATION_BYTES + 1;
  if (number > MAX_ROOT_ROTATIONS) {
    throw new SakmpError('too-large', `An authority can rotate its root at most ${MAX_ROOT_ROTATIONS} times.`);
  }
  const message = rotationMessage(authorityOf(rootChain.subarray(0, KEY_BYTES)), number, from.publicKey, to.publicKey);
  return concatBytes(rootChain, to.publicKey, await from.sign(message), await to.sign(message));
}

/** Certifies an online key with the last root of the chain. A new authority's chain is its root's public key. */
export async function certify(rootChain: Uint8Array, root: AuthorityKey, terms: OnlineKeyTerms): Promise<Uint8Array> {
  const writer = new Writer().u32(terms.keyEpoch).bytes(terms.onlineKey).u48(terms.expires).flag(!!terms.previous);
  if (terms.previous) writer.bytes(terms.previous.onlineKey).u48(terms.previous.until);
  const signed = writer.finish();
  const signature = await root.sign(labelled('certificate', authorityOf(rootChain.subarray(0, KEY_BYTES)), signed));
  const rotations = (rootChain.length - KEY_BYTES) / ROTATION_BYTES;
  return Writer.versioned().u8(rotations).bytes(rootChain).bytes(signed).bytes(signature).finish();
}

/** Decodes a certificate and checks every signature in it. The caller compares `authority` with the one it pins. */
export function openCertificate(input: Uint8Array, crypto: CryptoProvider): Certificate {
  const bytes = copyBytes(input);
  return decode(bytes, 'certificate', (reader) => {
    const demand = (key: Uint8Array, message: Uint8Array, signed: string): void => {
      if (!crypto.verifyEcdsa(key, message, reader.bytes(SIGNATURE_BYTES))) {
        throw new SakmpError('bad-signature', `The root key did not sign ${signed}. Fetch the certificate again.`);
      }
    };
    const rotations = reader.version().u8();
    if (rotations > MAX_ROOT_ROTATIONS) reader.fail('it has too many roots');
    const chainStart = reader.offset;
    let root = reader.bytes(KEY_BYTES);
    const authority = authorityOf(root);
    const roots = [root];
    for (let number = 1; number <= rotations; number++) {
      const next = reader.bytes(KEY_BYTES);
      const message = rotationMessage(authority, number, root, next);
      demand(root, message, `root rotation ${number}`);
      demand(next, message, `root rotation ${number}`);
      roots.push(next);
      root = next;
    }
    const rootChain = reader.since(chainStart);
    const termsStart = reader.offset;
    const terms: OnlineKeyTerms = {
      keyEpoch: reader.u32(),
      onlineKey: reader.bytes(KEY_BYTES),
      expires: reader.u48(),
      previous: reader.flag() ? { onlineKey: reader.bytes(KEY_BYTES), until: reader.u48() } : undefined,
    };
    demand(root, labelled('certificate', authority, reader.since(termsStart)), 'this online key');
    return { ...terms, authority, roots, rootChain, bytes };
  });
}
