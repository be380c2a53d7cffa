import { utf8ToBytes } from '@noble/hashes/utils.js';
import { type DrizzleD1Database, drizzle } from 'drizzle-orm/d1';
import { SakmpError } from '../../protocol/core/errors.ts';
import { deriveKey, extractSecret } from '../../protocol/crypto/kdf.ts';
import { type OnlineSigner, openOnlineSigner } from '../../protocol/setup/online-signer.ts';
import { MAX_HUBS, MIN_ADMIN_TOKEN_LENGTH } from '../limits.ts';
import { type AccessApplication, accessApplicationOf } from './cloudflare-access.ts';
import type { Env } from './env.ts';
import { causeOf } from './log.ts';
import { secretHash } from './secrets.ts';
import { PLACES } from './stubs.ts';

/** A configured RTA: its bindings, and what follows from its secrets. */
export interface Rta {
  readonly env: Env;
  readonly db: DrizzleD1Database;
  readonly signer: OnlineSigner;
  readonly authority: Uint8Array;
  readonly ticketKey: Uint8Array;
  readonly adminTokenHash: string;
  readonly access: AccessApplication | undefined;
  readonly hubs: number;
}

const REMEDY =
  'Run "npx sakmp dev" once: it makes the keys and writes both secrets to .dev.vars. ' +
  'A deployed Worker gets each with "wrangler secret put NAME".';

function notConfigured(fault: string, remedy = REMEDY): SakmpError {
  return new SakmpError('not-configured', `${fault} ${remedy}`);
}

async function configure(env: Env): Promise<Rta> {
  const [secret, adminToken] = [env.SAKMP_ONLINE_KEY?.trim(), env.SAKMP_ADMIN_TOKEN?.trim()];
  if (!secret || !adminToken) {
    const missing = [!secret && 'SAKMP_ONLINE_KEY', !adminToken && 'SAKMP_ADMIN_TOKEN'].filter(Boolean);
    throw notConfigured(`This RTA lacks ${missing.join(' and ')}.`);
  }
  if (adminToken.length < MIN_ADMIN_TOKEN_LENGTH) {
    throw notConfigured(`SAKMP_ADMIN_TOKEN must have at least ${MIN_ADMIN_TOKEN_LENGTH} random characters.`);
  }
  const hubs = Number(env.HUBS);
  if (!Number.isInteger(hubs) || hubs < 1 || hubs > MAX_HUBS) {
    throw notConfigured(`HUBS must be a whole number from 1 to ${MAX_HUBS}.`, 'Set it under [vars] in wrangler.toml.');
  }
  for (const name of ['LOCATION_HINT', 'JURISDICTION'] as const) {
    if (env[name] && !PLACES[name].includes(env[name])) {
      throw notConfigured(
        `${name} must be one of ${PLACES[name].join(', ')}.`,
        'Set it under [vars] in wrangler.toml.',
      );
    }
  }
  const access = accessApplicationOf(env);
  const signer = await openOnlineSigner(secret).catch((error: unknown) => {
    throw notConfigured(`SAKMP_ONLINE_KEY cannot be used. ${causeOf(error)}`);
  });
  const { authority } = signer.certificate;
  const db = drizzle(env.DB);
  const ticketKey = deriveKey(extractSecret(authority, utf8ToBytes(secret)), 'ticket', authority);
  return { env, db, signer, authority, ticketKey, adminTokenHash: secretHash(authority, adminToken), access, hubs };
}

// Only finished results are kept: a promise shared between requests dies with the request that started it.
const configured = new WeakMap<Env, Rta>();

/** The RTA of these bindings, checked once and without asking D1. Throws `not-configured`: there are no defaults. */
export async function openRta(env: Env): Promise<Rta> {
  const rta = configured.get(env) ?? (await configure(env));
  configured.set(env, rta);
  return rta;
}
