import {
  closeSync,
  existsSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { parseEnv } from 'node:util';
import { randomBytes } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { toText } from '../../../protocol/core/text.ts';
import type { Certificate } from '../../../protocol/setup/certificate.ts';
import { issueOnlineKey, openOnlineSigner } from '../../../protocol/setup/online-signer.ts';
import type { RootFile } from '../../../protocol/setup/root-key.ts';
import { describeRootKey, newRootKey, openRootKey, type Root } from '../../../protocol/setup/root-key.ts';
import { anchorAt, pkcs11Anchor } from '../../node/pkcs11/anchor.ts';
import { ADMIN_ENV } from './connection.ts';
import { DEV_KEY_LIFETIME } from './limits.ts';

/** How every break-glass token that sakmp makes starts. */
export const ADMIN_TOKEN_PREFIX = 'sakmp_admin_';

/** The paths of an RTA's keys and, if it is local, of its data. */
export interface StateFolder {
  readonly root: string;
  /** The root key, which the Worker never gets. */
  readonly rootKey: string;
  /** The Worker's two secrets. */
  readonly workerEnv: string;
  readonly adminEnv: string;
  /** D1 and the Durable Objects. */
  readonly data: string;
  readonly log: string;
}

/** Where a root key is to be kept: in the token at `uri`, under `passphrase`, or with neither as it is. */
export interface Custody {
  readonly uri?: string | undefined;
  readonly passphrase?: string | undefined;
}

/** What an RTA's secrets tell its operator. */
export interface Secrets {
  readonly adminToken: string;
  readonly authority: Uint8Array;
  readonly certificate: Certificate;
}

/** The paths in a folder, which need not exist. */
export function stateFolder(path: string): StateFolder {
  const root = resolve(path);
  const at = (name: string): string => join(root, name);
  return {
    root,
    rootKey: at('root.key'),
    workerEnv: at('worker.env'),
    adminEnv: at(ADMIN_ENV),
    data: at('data'),
    log: at('rta.log'),
  };
}

/** Makes the folder, for its owner only, unless it is there. */
export function openStateFolder(path: string): StateFolder {
  mkdirSync(path, { recursive: true, mode: 0o700 });
  return stateFolder(path);
}

/** Renames a file so that a power cut cannot undo it after a later step. */
export function moveDurably(from: string, to: string): void {
  renameSync(from, to);
  // Windows cannot flush a folder.
  if (process.platform === 'win32') return;
  const folder = openSync(dirname(to), 'r');
  try {
    fsyncSync(folder);
  } finally {
    closeSync(folder);
  }
}

/** Replaces a file in one step with one that only its owner can read. */
export function writeSecret(path: string, text: string): void {
  const draft = `${path}.new`;
  rmSync(draft, { force: true });
  writeFileSync(draft, text, { mode: 0o600, flush: true });
  moveDurably(draft, path);
}

function damaged({ root, workerEnv }: StateFolder, fault: string): SakmpError {
  return new SakmpError(
    'storage-damaged',
    `${workerEnv} ${fault}. Put it back from a copy, or move ${root} away to start a new authority.`,
  );
}

/** Reads and checks a root key file. */
export function readRoot(path: string, passphrase?: string): Promise<Root> {
  return openRootKey(readFileSync(path, 'utf8'), path, { passphrase, token: anchorAt });
}

/** What a root key file says without being unlocked. */
export function describeRoot(path: string): RootFile {
  return describeRootKey(readFileSync(path, 'utf8'), path);
}

/** A new break-glass token. */
export function newAdminToken(): string {
  return ADMIN_TOKEN_PREFIX + toText(randomBytes(32));
}

/** Reads and checks worker.env. */
export async function readSecrets(folder: StateFolder): Promise<Secrets> {
  const { SAKMP_ONLINE_KEY = '', SAKMP_ADMIN_TOKEN } = parseEnv(readFileSync(folder.workerEnv, 'utf8'));
  const signer = await openOnlineSigner(SAKMP_ONLINE_KEY).catch(() => undefined);
  if (!signer || !SAKMP_ADMIN_TOKEN) throw damaged(folder, 'is damaged');
  const { certificate } = signer;
  return { adminToken: SAKMP_ADMIN_TOKEN, authority: certificate.authority, certificate };
}

/**
 * Makes root.key and worker.env, with an online key that lasts `lifetime` milliseconds, and reads them. Nothing that
 * exists is ever replaced, so on a folder that has its keys it only reads.
 */
export async function loadSecrets(
  folder: StateFolder,
  lifetime = DEV_KEY_LIFETIME,
  { uri, passphrase }: Custody = {},
): Promise<Secrets> {
  if (existsSync(folder.workerEnv)) return readSecrets(folder);
  if (existsSync(folder.data)) throw damaged(folder, 'is missing, but there is data that needs it');
  // The root is written first, so a first run that was cut short may have left it.
  if (!existsSync(folder.rootKey)) {
    const token = uri === undefined ? undefined : await pkcs11Anchor(uri);
    writeSecret(folder.rootKey, await newRootKey(randomBytes, undefined, { passphrase, token }));
  }
  const { chain, key, number } = await readRoot(folder.rootKey, passphrase);
  if (number > 1) throw damaged(folder, 'is missing, but the root has been in use');
  const onlineKey = await issueOnlineKey(chain, key, { keyEpoch: 1, expires: Date.now() + lifetime }, randomBytes);
  writeSecret(folder.workerEnv, `SAKMP_ONLINE_KEY=${onlineKey}\nSAKMP_ADMIN_TOKEN=${newAdminToken()}\n`);
  return readSecrets(folder);
}

/** Writes admin.env as bare `KEY=value` lines, which a shell, `env` and Node all read alike. Returns the address. */
export function writeAdminEnv(folder: StateFolder, port: number, { adminToken }: Secrets): string {
  const url = `http://127.0.0.1:${port}`;
  writeSecret(folder.adminEnv, `SAKMP_URL=${url}\nSAKMP_TOKEN=${adminToken}\n`);
  return url;
}
