import { equalBytes } from '@noble/curves/utils.js';
import { randomBytes } from '@noble/hashes/utils.js';
import { Option } from 'commander';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { newRootKey, type Root, type RootFile, rootsIn } from '../../../protocol/setup/root-key.ts';
import { pkcs11Anchor } from '../../node/pkcs11/anchor.ts';
import { formatUri, parseUri } from '../../node/pkcs11/uri.ts';
import type { Custody } from '../core/state-folder.ts';
import { readPassphrase } from '../device/folder.ts';

/** The options that say how a root key is kept, or is to be. */
export interface CustodyFlags {
  readonly passphraseFile?: string;
  readonly newPassphraseFile?: string;
  readonly rootToken?: string;
}

/** `--passphrase-file`. */
export function passphraseOption(): Option {
  return new Option(
    '--passphrase-file <file>',
    "a file with the root key's passphrase (default: SAKMP_ROOT_PASSPHRASE)",
  );
}

/** `--new-passphrase-file`. */
export function newPassphraseOption(): Option {
  return new Option('--new-passphrase-file <file>', 'a file with the passphrase to use from now on').conflicts(
    'rootToken',
  );
}

/** `--root-token`. */
export function tokenOption(meaning: string): Option {
  return new Option('--root-token <uri>', meaning);
}

/** The passphrase that the root has now, if one was given. */
export function rootPassphrase({ passphraseFile }: CustodyFlags): string | undefined {
  return passphraseFile
    ? readPassphrase(passphraseFile, '--passphrase-file')
    : process.env.SAKMP_ROOT_PASSPHRASE || undefined;
}

/** How the root is to be kept from now on, if that was said. */
export function wantedCustody({ rootToken, newPassphraseFile }: CustodyFlags): Custody | undefined {
  if (rootToken !== undefined) return { uri: formatUri(parseUri(rootToken)) };
  return newPassphraseFile === undefined
    ? undefined
    : { passphrase: readPassphrase(newPassphraseFile, '--new-passphrase-file') };
}

/** Where the root of this number is in a token: the first under the URI's own name, and each later one with its number. */
export function placeOf(text: string, number: number): string {
  if (number === 1) return text;
  const uri = parseUri(text);
  return formatUri({ ...uri, id: undefined, object: `${uri.object ?? uri.id}-${number}` });
}

/** How a root is kept, in the form that keeps its successor the same way. */
export function custodyOf({ custody, held, number }: RootFile, passphrase: string | undefined): Custody {
  if (custody !== 'token') return custody === 'passphrase' ? { passphrase } : {};
  const uri = parseUri(held);
  return {
    uri: number === 1 ? held : formatUri({ ...uri, object: uri.object?.replace(new RegExp(`-${number}$`), '') }),
  };
}

/** The text of the root that succeeds `old`. In a token, a key that an interrupted rotation made is taken up. */
export async function successorOf(old: Root, { uri, passphrase }: Custody): Promise<string> {
  const token = uri === undefined ? undefined : await pkcs11Anchor(placeOf(uri, old.number + 1));
  if (token && rootsIn(old).some((root) => equalBytes(root, token.publicKey))) {
    throw new SakmpError(
      'invalid-argument',
      `${token.uri} is an earlier root. Give --root-token with another "object".`,
    );
  }
  return newRootKey(randomBytes, old, { passphrase, token });
}
