import { p256 } from '@noble/curves/nist.js';
import { equalBytes } from '@noble/curves/utils.js';
import { scryptAsync } from '@noble/hashes/scrypt.js';
import { concatBytes, utf8ToBytes } from '@noble/hashes/utils.js';
import { EMPTY, Reader, Writer } from '../../../../protocol/bytes.ts';
import { labelled } from '../../../../protocol/crypto/labels.ts';
import { SakmpError } from '../../../../protocol/errors.ts';
import { NONCE_BYTES } from '../../../../protocol/limits.ts';
import { type Keystore, softwareKeystore } from '../../platform/keystore.ts';
import { MAX_SCRYPT_COST, SCRYPT_COST } from '../limits.ts';
import type { Settings } from '../options.ts';
import { readTwins, writeTwins } from '../storage/twins.ts';

const RECORD = 'key';
const SCALAR_BYTES = 32;
// Every write draws a new salt, and so a new key, which is used once.
const NONCE = new Uint8Array(12);

function stretch(passphrase: string, salt: Uint8Array, cost: number): Promise<Uint8Array> {
  // Keyboards and systems compose accented letters differently.
  const text = utf8ToBytes(passphrase.normalize('NFKC'));
  return scryptAsync(text, labelled('key-file', EMPTY, salt), { N: 2 ** cost, r: 8, p: 1, dkLen: 32 });
}

/** The stored private keys, oldest first. There is more than one only while a new key waits to be registered. */
export async function readKeys({ storage, passphrase, crypto }: Settings): Promise<Uint8Array[]> {
  const record = await readTwins(storage, RECORD);
  if (!record) return [];
  let reader = new Reader(record, 'key file');
  if (reader.flag()) {
    const [cost, salt] = [reader.u8(), reader.bytes(NONCE_BYTES)];
    if (cost < 1 || cost > MAX_SCRYPT_COST) reader.fail(`its scrypt cost is ${cost}`);
    if (passphrase === undefined) {
      throw new SakmpError('passphrase-required', "This device's key is encrypted. Give its passphrase.");
    }
    const header = reader.since(0);
    const plain = crypto.open(await stretch(passphrase, salt, cost), NONCE, reader.rest(), header);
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
  let content: Uint8Array = concatBytes(...keys);
  if (passphrase !== undefined) {
    const salt = random(NONCE_BYTES);
    const header = writer.u8(SCRYPT_COST).bytes(salt).finish();
    content = crypto.seal(await stretch(passphrase, salt, SCRYPT_COST), NONCE, content, header);
  }
  await writeTwins(storage, RECORD, writer.bytes(content).finish());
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
