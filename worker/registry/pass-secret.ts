import { randomBytes } from '@noble/hashes/utils.js';
import { eq } from 'drizzle-orm';
import { HASH_BYTES } from '../../protocol/core/limits.ts';
import { fromText, toText } from '../../protocol/core/text.ts';
import type { PseudonymSecret } from '../../protocol/pass/names.ts';
import type { Certificate } from '../../protocol/setup/certificate.ts';
import type { Database } from './database.ts';
import { settings } from './schema.ts';

// All pseudonyms are derived from one secret. It is stored as the record `EPOCH SECRET`, where EPOCH is that of the
// last online key that it was used with. D1 has it for backups. The vehicle directory's sequencer and replicas have it
// too, so that passes are issued without D1.

const SETTING = 'pass-secret';

/** The key epoch in a record, or 0. */
export function epochOf(record: string | undefined): number {
  return Number(record?.split(' ')[0] ?? 0);
}

/** The secret in a record, in the form from which pseudonyms are derived. */
export function pseudonymSecretOf(authority: Uint8Array, record: string | undefined): PseudonymSecret | undefined {
  return record ? { authority, secret: fromText(record.split(' ')[1] ?? '', 'secret') } : undefined;
}

/** The record in D1. */
export async function storedSecret(db: Database): Promise<string | undefined> {
  return (await db.select().from(settings).where(eq(settings.name, SETTING)).get())?.value;
}

/**
 * Gives the record to use under this certificate, and sees that D1 has it. Of the sequencer's (`held`) and D1's, the
 * one with the later epoch counts, since either may have been restored. A planned rotation of the online key keeps the
 * secret. Any other new key gets a new one, since whoever stole the old key may have the secret too. If there is no
 * record at all, one is made only if `mayStart`.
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
