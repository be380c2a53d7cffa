import { equalBytes } from '@noble/curves/utils.js';
import { utf8ToBytes } from '@noble/hashes/utils.js';
import { EMPTY, FORMAT_VERSION, Reader, Writer } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { labelledHash } from '../../../../protocol/crypto/labels.ts';
import { type Storage, storageError } from './storage.ts';

// Every format version keeps this envelope, so that a newer record can be told from one with a damaged first byte.
const CHECKSUM_BYTES = 16;

function checksum(name: string, body: Uint8Array): Uint8Array {
  const sizedName = new Writer().sized(utf8ToBytes(name)).transient();
  return labelledHash('record', EMPTY, sizedName, body).slice(0, CHECKSUM_BYTES);
}

/** `version ‖ content ‖ checksum`. The checksum covers the name, so a record is not valid under another. */
export function encodeRecord(name: string, content: Uint8Array, version = FORMAT_VERSION): Uint8Array {
  const writer = new Writer().u8(version).bytes(content);
  return writer.bytes(checksum(name, writer.transient())).finish();
}

/** The inverse of {@link encodeRecord}. */
export function decodeRecord(name: string, record: Uint8Array): Uint8Array {
  const body = record.subarray(0, -CHECKSUM_BYTES);
  if (!equalBytes(record.subarray(-CHECKSUM_BYTES), checksum(name, body))) {
    throw new SakmpError(
      'storage-damaged',
      `The stored record "${name}" is damaged. Check the disk, then restore the device's folder or enrol in a new one.`,
    );
  }
  return new Reader(body, `stored record "${name}"`).version().rest();
}

/** A record's content, or undefined if there is none. Throws `storage-damaged` or `unsupported-version`. */
export async function readRecord(storage: Storage, name: string): Promise<Uint8Array | undefined> {
  const record = await storage.read(name).catch((error: unknown) => Promise.reject(storageError(error)));
  return record && decodeRecord(name, record);
}

/** Replaces a record, atomically and durably. */
export async function writeRecord(storage: Storage, name: string, bytes: Uint8Array): Promise<void> {
  await storage.write(name, encodeRecord(name, bytes)).catch((error: unknown) => Promise.reject(storageError(error)));
}

/** For `catch`: turns damage into a value, and lets every other error through. */
export function onlyDamage(error: unknown): SakmpError {
  if (error instanceof SakmpError && error.code === 'storage-damaged') return error;
  throw error;
}
