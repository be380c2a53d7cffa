import { p256 } from '@noble/curves/nist.js';
import { equalBytes } from '@noble/curves/utils.js';
import { concatBytes } from '@noble/hashes/utils.js';
import { Reader, Writer } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { lockSecret, unlockSecret } from '../../../../protocol/crypto/passphrase.ts';
import { type Keystore, softwareKeystore } from '../../platform/keystore.ts';
import type { Settings } from '../options.ts';
import { readTwins, writeTwins } from '../storage/twins.ts';

const RECORD = 'key';
const SCALAR_BYTES = 32;

/** The stored private keys, oldest first. There is more than one only while a new key waits to be registered. */
export async function readKeys({ storage, passphrase, crypto }: Settings): Promise<Uint8Array[]> {
  const record = await readTwins(storage, RECORD);
  if (!record) return [];
  let reader = new Reader(record, 'key file');
  if (reader.flag()) {
    if (passphrase === undefined) {
      throw new SakmpError('passphrase-required', "This device's key is encrypted. Give its passphrase.");
    }
    const plain = await unlockSecret(reader, passphrase, crypto);
    if (!plain) throw new SakmpError('wrong-passphrase', "This passphrase does not open the device's key. Try again.");
    reader = new Reader(plain, 'key file');
  }
  const keys: Uint8Array[] = [];
  while (reader.remaining > 0) keys.push(reader.bytes(SCALAR_BYTES));
  if (!keys.every((key) => p256.utils.isValidSecretKey(key))) reader.fail('what it holds is not a P-256 private key');
  return keys;
}

/** Replaces the stored private keys, encrypted if there is a passphrase. */
export async function writeKeys(settings: Settings, keys: readonly Uint8Array[]): Promise<void> {
  const { storage, passphrase, crypto, random } = settings;
  const writer = new Writer().flag(passphrase !== undefined);
  const plain = concatBytes(...keys);
  const record =
    passphrase === undefined
      ? writer.bytes(plain).finish()
      : await lockSecret(writer, plain, passphrase, crypto, random);
  await writeTwins(storage, RECORD, record);
}

/** The keystore that signs for `publicKey`: the caller's own, or one on whichever of `keys` it is. */
export function keystoreFor(settings: Settings, keys: readonly Uint8Array[], publicKey: Uint8Array): Keystore {
  const { keystore, crypto, random } = settings;
  const all = keystore ? [keystore] : keys.map((key) => softwareKeystore(key, crypto, random));
  const found = all.find((candidate) => equalBytes(candidate.publicKey, publicKey));
  if (found) return found;
  throw new SakmpError(
    'invalid-key',
    `The key that this device enrolled with is not in ${keystore ? 'the keystore given' : 'its storage'}. ` +
      'Pass the keystore that it enrolled with, or restore its key file.',
  );
}
