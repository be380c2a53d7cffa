import { equalBytes } from '@noble/curves/utils.js';
import { onlyDamage, readRecord, writeRecord } from './records.ts';
import type { Storage } from './storage.ts';

// What no sync can bring back, or must not go back, is stored twice. The first is written first, so it is never older.
const twinOf = (name: string): string => `${name}.copy`;

/** Writes a record and its copy. */
export async function writeTwins(storage: Storage, name: string, bytes: Uint8Array): Promise<void> {
  await writeRecord(storage, name, bytes);
  await writeRecord(storage, twinOf(name), bytes);
}

/** Reads a record, or its copy if it is lost or damaged. On open storage, also mends the one from the other. */
export async function readTwins(storage: Storage, name: string): Promise<Uint8Array | undefined> {
  const first = await readRecord(storage, name).catch(onlyDamage);
  const second = await readRecord(storage, twinOf(name)).catch(onlyDamage);
  const good = [first, second].find((twin) => twin instanceof Uint8Array);
  if (!good) {
    if (first ?? second) throw first ?? second;
    return undefined;
  }
  if (![first, second].every((twin) => twin instanceof Uint8Array && equalBytes(twin, good))) {
    // A closed or full storage is no reason to refuse what was read, and the next read mends it.
    await writeTwins(storage, name, good).catch(() => undefined);
  }
  return good;
}
