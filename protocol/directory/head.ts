import { equalBytes } from '@noble/curves/utils.js';
import { concatBytes } from '@noble/hashes/utils.js';
import { copyBytes, decode, type Reader, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { KINDS, type Kind } from '../core/ids.ts';
import { CLOCK_TOLERANCE, HASH_BYTES, MAX_SLOTS, SIGNATURE_BYTES } from '../core/limits.ts';
import { labelled } from '../crypto/labels.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import { type Certificate, ONLINE_KEY_ID_BYTES, onlineKeyId } from '../setup/certificate.ts';
import type { OnlineSigner } from '../setup/online-signer.ts';
import { demandAuthority } from '../setup/trust.ts';

/** A directory at one version. */
export interface DirectoryState {
  readonly kind: Kind;
  /** The number of changes in the log. */
  readonly version: number;
  readonly size: number;
  readonly root: Uint8Array;
  readonly chain: Uint8Array;
  /** When the sequencer last saw the log fully drained. */
  readonly time: number;
}

/** A directory's state under the online key's signature. */
export interface Head extends DirectoryState {
  readonly authority: Uint8Array;
  readonly keyEpoch: number;
  /** Names the online key. */
  readonly signer: Uint8Array;
  readonly bytes: Uint8Array;
}

/** The size of every head. */
export const HEAD_BYTES = 190;

/** Signs a directory's state. */
export async function signHead({ key, certificate }: OnlineSigner, state: DirectoryState): Promise<Head> {
  const { authority, keyEpoch, onlineKey } = certificate;
  const writer = Writer.versioned().bytes(authority).u32(keyEpoch).bytes(onlineKeyId(authority, onlineKey));
  writer.oneOf(KINDS, state.kind).u48(state.version).u32(state.size);
  const signed = writer.bytes(state.root).bytes(state.chain).u48(state.time).finish();
  return decodeHead(concatBytes(signed, await key.sign(labelled('head', authority, signed))));
}

/** Decodes a head, which keeps its own copy of the bytes. It is not verified yet. */
export function decodeHead(input: Uint8Array): Head {
  const bytes = copyBytes(input);
  return decode(bytes, 'head', (reader) => {
    const head = {
      authority: reader.version().bytes(HASH_BYTES),
      keyEpoch: reader.u32(),
      signer: reader.bytes(ONLINE_KEY_ID_BYTES),
      kind: reader.oneOf(KINDS),
      version: reader.u48(),
      size: reader.u32(),
      root: reader.bytes(HASH_BYTES),
      chain: reader.bytes(HASH_BYTES),
      time: reader.u48(),
      bytes,
    };
    reader.bytes(SIGNATURE_BYTES);
    if (head.size > MAX_SLOTS) reader.fail(`it claims ${head.size} slots`);
    return head;
  });
}

/** Reads a head inside another format. */
export function readHead(reader: Reader): Head {
  return decodeHead(reader.bytes(HEAD_BYTES));
}

/** What names the online key that signed something, and dates it. */
export type Signed = Pick<Head, 'keyEpoch' | 'signer' | 'time'>;

/** Every broadcast asks which key signed its sender's proof, so a certified key is hashed once. */
const keyIds = new WeakMap<Uint8Array, Uint8Array>();

function names(signed: Signed, { authority }: Certificate, keyEpoch: number, onlineKey: Uint8Array): boolean {
  if (signed.keyEpoch !== keyEpoch) return false;
  const id = keyIds.get(onlineKey) ?? onlineKeyId(authority, onlineKey);
  keyIds.set(onlineKey, id);
  return equalBytes(signed.signer, id);
}

/** Whether a head names the certificate's own online key, not the one before it. */
export function hasCurrentSigner(head: Signed, certificate: Certificate): boolean {
  return names(head, certificate, certificate.keyEpoch, certificate.onlineKey);
}

/** The online key that a head names, if the certificate lets it count at `now`. */
export function signerOf(head: Signed, certificate: Certificate, now: number): Uint8Array {
  const { keyEpoch, previous } = certificate;
  if (hasCurrentSigner(head, certificate)) {
    if (head.time <= certificate.expires) return certificate.onlineKey;
    throw new SakmpError('signer-retired', "This head was signed after the RTA's online key expired. Rotate that key.");
  }
  if (previous && now <= previous.until && names(head, certificate, keyEpoch - 1, previous.onlineKey))
    return previous.onlineKey;
  if (head.keyEpoch < keyEpoch) {
    throw new SakmpError(
      'signer-retired',
      `This head is from key epoch ${head.keyEpoch}, which epoch ${keyEpoch} has replaced. Sync to get a new one.`,
    );
  }
  throw new SakmpError(
    'unknown-signer',
    `This head names an online key (epoch ${head.keyEpoch}) for which this device holds no certificate. Sync first.`,
  );
}

/** What a head is judged against. */
export interface HeadContext {
  readonly certificate: Certificate;
  readonly crypto: CryptoProvider;
  readonly now: number;
}

/** Checks that the pinned authority signed this head, for the directory expected, and not in the future. */
export function verifyHead(head: Head, kind: Kind, { certificate, crypto, now }: HeadContext): void {
  demandAuthority(head.authority, certificate.authority, 'head');
  if (head.kind !== kind) {
    throw new SakmpError('wrong-directory', `This head is for the ${head.kind} directory, not the ${kind} directory.`);
  }
  const message = labelled('head', head.authority, head.bytes.subarray(0, -SIGNATURE_BYTES));
  if (!crypto.verifyEcdsa(signerOf(head, certificate, now), message, head.bytes.subarray(-SIGNATURE_BYTES))) {
    throw new SakmpError('bad-signature', 'The RTA did not sign this head. It was damaged or forged on the way.');
  }
  // A post-dated head would stay fresh, and outrank honest ones, for as long as its signer liked.
  if (head.time > now + CLOCK_TOLERANCE) {
    throw new SakmpError(
      'head-future',
      `This head is dated ${new Date(head.time).toISOString()}, but this device's clock says ` +
        `${new Date(now).toISOString()}. Set the clock.`,
    );
  }
}

/** Orders heads by key epoch, then version, then time. */
export function compareHeads(a: Head, b: Head): number {
  return a.keyEpoch - b.keyEpoch || a.version - b.version || a.time - b.time;
}

/** Whether two verified heads give different contents or histories for one key and version. */
export function isFork(a: Head, b: Head): boolean {
  if (a.keyEpoch !== b.keyEpoch || a.version !== b.version || !equalBytes(a.signer, b.signer)) return false;
  return a.size !== b.size || !equalBytes(a.root, b.root) || !equalBytes(a.chain, b.chain);
}
