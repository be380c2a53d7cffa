import { scryptAsync } from '@noble/hashes/scrypt.js';
import { utf8ToBytes } from '@noble/hashes/utils.js';
import { EMPTY, type Reader, type Writer } from '../core/bytes.ts';
import { NONCE_BYTES } from '../core/limits.ts';
import { labelled } from './labels.ts';
import type { CryptoProvider, Random } from './provider.ts';

/** scrypt's cost as a power of two. With r = 8 it takes 64 MB, which a small board and a Worker can still spare. */
const SCRYPT_COST = 16;
/** The highest cost that a key file may ask for: 1 GB. */
const MAX_SCRYPT_COST = 20;
// Every write draws a new salt, and so a new key, which is used once.
const NONCE = new Uint8Array(12);

function stretch(passphrase: string, salt: Uint8Array, cost: number): Promise<Uint8Array> {
  // Keyboards and systems compose accented letters differently.
  const text = utf8ToBytes(passphrase.normalize('NFKC'));
  return scryptAsync(text, labelled('key-file', EMPTY, salt), { N: 2 ** cost, r: 8, p: 1, dkLen: 32 });
}

/** Ends a format with `cost ‖ salt ‖ sealed secret`. The seal covers all that was written before it. */
export async function lockSecret(
  writer: Writer,
  secret: Uint8Array,
  passphrase: string,
  crypto: CryptoProvider,
  random: Random,
): Promise<Uint8Array> {
  const salt = random(NONCE_BYTES);
  const header = writer.u8(SCRYPT_COST).bytes(salt).finish();
  return writer.bytes(crypto.seal(await stretch(passphrase, salt, SCRYPT_COST), NONCE, secret, header)).finish();
}

/** The inverse of {@link lockSecret}, or undefined if the passphrase is wrong. */
export async function unlockSecret(
  reader: Reader,
  passphrase: string,
  crypto: CryptoProvider,
): Promise<Uint8Array | undefined> {
  const [cost, salt] = [reader.u8(), reader.bytes(NONCE_BYTES)];
  if (cost < 1 || cost > MAX_SCRYPT_COST) reader.fail(`its scrypt cost is ${cost}`);
  const header = reader.since(0);
  return crypto.open(await stretch(passphrase, salt, cost), NONCE, reader.rest(), header);
}
