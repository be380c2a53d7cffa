import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import { SakmpError } from '../protocol/core/errors.ts';
import { deriveKey, extractSecret } from '../protocol/crypto/kdf.ts';
import { type OnlineSigner, openOnlineSigner } from '../protocol/setup/online-signer.ts';
import { type AccessApplication, accessApplicationOf } from './auth/cloudflare-access.ts';
import { secretHash } from './auth/secrets.ts';
import { MAX_HUBS, MIN_ADMIN_TOKEN_LENGTH } from './limits.ts';
import type { Env } from './platform/env.ts';
import { causeOf } from './platform/log.ts';
import { PLACES } from './platform/objects.ts';
import { type Database, openDatabase } from './registry/database.ts';
import { foundRegistry } from './registry/setup.ts';

/** A configured RTA: its bindings, and what follows from its secrets. */
export interface Rta {
  readonly env: Env;
  readonly db: Database;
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
  const db = openDatabase(env.DB);
  const ticketKey = deriveKey(extractSecret(authority, utf8ToBytes(secret)), 'ticket', authority);
  return { env, db, signer, authority, ticketKey, adminTokenHash: secretHash(authority, adminToken), access, hubs };
}

// Only finished results are kept: a promise shared between requests dies with the request that started it.
const configured = new WeakMap<Env, Rta>();

/** Checks the secrets, once for each set of bindings. There are no defaults to fall back on. It asks nothing of D1. */
export async function openRta(env: Env): Promise<Rta> {
  const rta = configured.get(env) ?? (await configure(env));
  configured.set(env, rta);
  return rta;
}

const founded = new WeakSet<Env>();

/** Checks, once, that the database is this authority's, and founds an empty one. Whatever uses D1 does this first. */
export async function demandFounded({ env, db, authority }: Rta): Promise<void> {
  if (founded.has(env)) return;
  const founder = await foundRegistry(db, bytesToHex(authority));
  if (founder !== bytesToHex(authority)) {
    throw notConfigured(
      `The database belongs to authority ${founder}, but SAKMP_ONLINE_KEY to ${bytesToHex(authority)}.`,
      "Set an online key that this database's root has certified, or bind an empty database.",
    );
  }
  founded.add(env);
}

/** An object's RTA, with the newest online key that it has been shown: its own, or one that a Worker's call brought. */
export class Adopting {
  readonly #env: Env;
  #seen: string | undefined;
  #rta: Rta | undefined;

  constructor(env: Env) {
    this.#env = env;
    this.#seen = env.SAKMP_ONLINE_KEY;
  }

  async open(secret?: string): Promise<Rta> {
    const own = await openRta(this.#env);
    if (secret !== undefined && secret !== this.#seen) {
      const signer = await openOnlineSigner(secret);
      const { authority, keyEpoch } = signer.certificate;
      const isNewer = keyEpoch > (this.#rta ?? own).signer.certificate.keyEpoch;
      if (isNewer && equalBytes(authority, own.authority)) this.#rta = { ...own, signer };
      this.#seen = secret;
    }
    return this.#rta ?? own;
  }
}
