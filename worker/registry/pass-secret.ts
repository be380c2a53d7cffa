import { randomBytes } from '@noble/hashes/utils.js';
import { eq } from 'drizzle-orm';
import { HASH_BYTES } from '../../protocol/core/limits.ts';
import { fromText, toText } from '../../protocol/core/text.ts';
import type { Namer } from '../../protocol/pass/names.ts';
import type { Certificate } from '../../protocol/setup/certificate.ts';
import type { Database } from './database.ts';
import { settings } from './schema.ts';

// The secret behind all pseudonyms is kept as `EPOCH SECRET`, with the epoch of the last online key that it was used with.
// D1 has it for backups, and the vehicle directory's sequencer and copies so that issuing needs no D1.

const SETTING = 'pass-secret';

/** The key epoch in a record, or 0. */
export function epochOf(record: string | undefined): number {
  return Number(record?.split(' ')[0] ?? 0);
}

/** The secret in a record. */
export function namerOf(authority: Uint8Array, record: string | undefined): Namer | undefined {
  return record ? { authority, secret: fromText(record.split(' ')[1] ?? '', 'secret') } : undefined;
}

/** The record in D1. */
export async function storedSecret(db: Database): Promise<string | undefined> {
  return (await db.select().from(settings).where(eq(settings.name, SETTING)).get())?.value;
}

/**
 * The record to use under this certificate, which D1 then has too. Of `held` and D1's the later counts, since either may
 * have been set back. Whoever stole an online key may have had the secret as well, so only a rotation keeps it.
 */
export async function settleSecret(
  db: Database,
  held: string | undefined,
  { keyEpoch, previous }: Certificate,
  mayStart: boolean,
): Promise<string | undefined> {
  const stored = await storedSecret(db);
  let value = epochOf(stored) > epochOf(held) ? stored : held;
  if (epochOf(value) < keyEpoch && (value || mayStart)) {
    const isRotation = value && previous && epochOf(value) === keyEpoch - 1;
    value = `${keyEpoch} ${isRotation ? value?.split(' ')[1] : toText(randomBytes(HASH_BYTES))}`;
  }
  if (value && value !== stored) {
    await db
      .insert(settings)
      .values({ name: SETTING, value })
      .onConflictDoUpdate({ target: settings.name, set: { value } });
  }
  return value;
}
