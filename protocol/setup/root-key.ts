import { bytesToHex } from '@noble/hashes/utils.js';
import { EMPTY, Reader, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { KEY_BYTES } from '../core/limits.ts';
import { fromText, toText } from '../core/text.ts';
import { randomScalar } from '../crypto/curve.ts';
import { type AuthorityKey, importAuthorityKey } from '../crypto/ecdsa.ts';
import { nobleCrypto } from '../crypto/noble.ts';
import { lockSecret, unlockSecret } from '../crypto/passphrase.ts';
import { attempt, type Random } from '../crypto/provider.ts';
import { authorityOf, certify, openCertificate, ROTATION_BYTES, rotateRoot } from './certificate.ts';

const FORMAT = 'sakmp-root-key';
/** A file with the bare key stays at the first version, which every release reads. */
const VERSIONS = { plain: 1, passphrase: 2, token: 2 } as const;

/** A root key with the rotations that lead to it, so that it can certify with no other file at hand. */
export interface Root {
  readonly key: AuthorityKey;
  readonly chain: Uint8Array;
  /** 1 for an authority's first root. */
  readonly number: number;
  /** Absent if the key is in a token. */
  readonly scalar?: Uint8Array | undefined;
}

/** What a root key file says without being unlocked. */
export interface RootFile {
  readonly custody: keyof typeof VERSIONS;
  readonly chain: Uint8Array;
  readonly number: number;
  /** The key in base64url, bare or sealed, or the token's URI. */
  readonly held: string;
}

/** What opens a root that is not kept bare. */
export interface RootAccess {
  readonly passphrase?: string | undefined;
  readonly token?: (uri: string, publicKey: Uint8Array) => AuthorityKey;
}

/** A root that is about to be stored: its scalar with any passphrase, or the URI of its token. */
export type RootCustody =
  { readonly scalar: Uint8Array; readonly passphrase?: string | undefined } | { readonly uri: string };

const FIELDS = { plain: 'privateKey', passphrase: 'sealedKey', token: 'uri' } as const;
const authorityIn = (chain: Uint8Array): string => bytesToHex(authorityOf(chain.subarray(0, KEY_BYTES)));

function damaged(name: string): SakmpError {
  return new SakmpError('storage-damaged', `${name} is damaged, or is not a root key. Put it back from a copy.`);
}

/** The text of the file for the last root of `chain`. */
export async function rootKeyText(chain: Uint8Array, kept: RootCustody, random: Random): Promise<string> {
  const [custody, held]: [RootFile['custody'], string] =
    'uri' in kept
      ? ['token', kept.uri]
      : kept.passphrase === undefined
        ? ['plain', toText(kept.scalar)]
        : ['passphrase', toText(await lockSecret(new Writer(), kept.scalar, kept.passphrase, nobleCrypto, random))];
  const file = { format: FORMAT, version: VERSIONS[custody], authority: authorityIn(chain), chain: toText(chain) };
  return `${JSON.stringify({ ...file, [FIELDS[custody]]: held }, undefined, 2)}\n`;
}

/** The text of a new root key file: a new authority's, or that of the root which succeeds `old`. */
export async function newRootKey(
  random: Random,
  old?: Root,
  {
    passphrase,
    token,
  }: {
    readonly passphrase?: string | undefined;
    readonly token?: (AuthorityKey & { readonly uri: string }) | undefined;
  } = {},
): Promise<string> {
  const scalar = randomScalar(random);
  const key = token ?? (await importAuthorityKey(scalar));
  const chain = old ? await rotateRoot(old.chain, old.key, key) : key.publicKey;
  return rootKeyText(chain, token ?? { scalar, passphrase }, random);
}

/** Looks at a root key file. Nothing is verified yet. Errors give the file's `name` and never any of its text. */
export function describeRootKey(text: string, name: string): RootFile {
  const file = attempt(() => JSON.parse(text) as Record<string, unknown> | null);
  if (file?.format !== FORMAT) throw damaged(name);
  if (typeof file.version === 'number' && file.version > VERSIONS.token) {
    throw new SakmpError('unsupported-version', `${name} was written by a newer sakmp. Upgrade sakmp.`);
  }
  const custody = (['plain', 'passphrase', 'token'] as const).find(
    (each) => file.version === VERSIONS[each] && typeof file[FIELDS[each]] === 'string',
  );
  const chain = attempt(() => fromText(file.chain as string, 'root chain'));
  const number = chain && (chain.length - KEY_BYTES) / ROTATION_BYTES + 1;
  if (!custody || !chain || !number || !Number.isInteger(number) || file.authority !== authorityIn(chain))
    throw damaged(name);
  return { custody, chain, number, held: file[FIELDS[custody]] as string };
}

/** The public keys in a chain, oldest first. */
export function rootsIn({ chain, number }: Pick<Root, 'chain' | 'number'>): Uint8Array[] {
  const starts = Array.from({ length: number }, (_, at) => at && KEY_BYTES + (at - 1) * ROTATION_BYTES);
  return starts.map((start) => chain.slice(start, start + KEY_BYTES));
}

async function scalarOf({ custody, held }: RootFile, name: string, { passphrase }: RootAccess): Promise<Uint8Array> {
  const bytes = attempt(() => fromText(held, 'root key')) ?? EMPTY;
  if (custody === 'plain') return bytes;
  if (passphrase === undefined) {
    throw new SakmpError(
      'passphrase-required',
      `${name} is encrypted. Give --passphrase-file, or SAKMP_ROOT_PASSPHRASE.`,
    );
  }
  const scalar = await unlockSecret(new Reader(bytes, 'root key'), passphrase, nobleCrypto).catch(() =>
    Promise.reject(damaged(name)),
  );
  if (scalar) return scalar;
  throw new SakmpError('wrong-passphrase', `This passphrase does not open ${name}. Try again.`);
}

/** Opens and checks what {@link newRootKey} made. A key in a token signs once for that. */
export async function openRootKey(text: string, name: string, access: RootAccess = {}): Promise<Root> {
  const file = describeRootKey(text, name);
  const { chain, number } = file;
  const scalar = file.custody === 'token' ? undefined : await scalarOf(file, name, access);
  const key = scalar
    ? await importAuthorityKey(scalar).catch(() => undefined)
    : access.token?.(file.held, rootsIn(file).at(-1) as Uint8Array);
  if (!key) throw damaged(name);
  // A trial certificate verifies only if every rotation is signed and this key is the last root. It expired in 1970.
  const trial = await certify(chain, key, { keyEpoch: 0, onlineKey: key.publicKey, expires: 0 });
  if (attempt(() => openCertificate(trial, nobleCrypto))) return { key, chain, number, scalar };
  if (scalar) throw damaged(name);
  throw new SakmpError(
    'wrong-authority',
    `The key in the token is not the root of ${name}. Check that it is the same token.`,
  );
}
