import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { equalBytes } from '@noble/curves/utils.js';
import { randomBytes } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { Certificate, OnlineKeyTerms } from '../../../protocol/setup/certificate.ts';
import { issueOnlineKey } from '../../../protocol/setup/online-signer.ts';
import type { Root } from '../../../protocol/setup/root-key.ts';
import { lockFolder } from '../../node/lock-file.ts';
import type { Custody } from '../core/state-folder.ts';
import {
  ADMIN_TOKEN_PREFIX,
  describeRoot,
  moveDurably,
  newAdminToken,
  readRoot,
  readSecrets,
  type StateFolder,
  writeSecret,
} from '../core/state-folder.ts';
import { custodyOf, successorOf } from './custody.ts';

/** The passphrase of the root key, if it has one. */
export interface Unlock {
  readonly passphrase?: string | undefined;
}

/** In milliseconds: how long the new online key signs, and how long what the old one signed still counts. */
export interface RotationOptions extends Unlock {
  readonly lifetime: number;
  readonly grace: number;
}

/** The new root of a rotation that is not finished. */
export function nextRootPath({ rootKey }: StateFolder): string {
  return `${rootKey}.next`;
}

/** Refuses a folder that lacks one of the key files. */
export function demandFile(path: string): void {
  if (existsSync(path)) return;
  throw new SakmpError('not-configured', `There is no ${path}. Put it there, or name the keys folder with --state.`);
}

/** Has a lock of its own, since a running `sakmp dev` holds the folder's. */
export async function exclusively<T>(folder: StateFolder, work: () => Promise<T>): Promise<T> {
  demandFile(folder.rootKey);
  const place = join(folder.root, '.keys-lock');
  mkdirSync(place, { recursive: true, mode: 0o700 });
  const unlock = await lockFolder(place);
  try {
    return await work();
  } finally {
    await unlock();
  }
}

async function heldCertificate(folder: StateFolder): Promise<Certificate> {
  demandFile(folder.workerEnv);
  return (await readSecrets(folder)).certificate;
}

function demandCertifier(folder: StateFolder, root: Root, { rootChain }: Certificate): void {
  if (equalBytes(root.chain, rootChain)) return;
  throw new SakmpError(
    'wrong-authority',
    `${folder.rootKey} is not the root that certified the key in ${folder.workerEnv}. Put the newest copy of both there.`,
  );
}

function settledRoot(folder: StateFolder, { passphrase }: Unlock): Promise<Root> {
  if (!existsSync(nextRootPath(folder))) return readRoot(folder.rootKey, passphrase);
  throw new SakmpError('not-configured', 'A root rotation was interrupted. Finish it with "sakmp keys rotate-root".');
}

function following(
  { keyEpoch, onlineKey, expires }: Certificate,
  options: RotationOptions,
): Omit<OnlineKeyTerms, 'onlineKey'> {
  const now = Date.now();
  // The grace of a key that has expired runs from then, so that a late rotation does not revive it.
  const previous = { onlineKey, until: Math.min(now, expires) + options.grace };
  return { keyEpoch: keyEpoch + 1, expires: now + options.lifetime, previous };
}

/** Sets some variables in one step, and keeps the file's other lines. */
function setVariables(path: string, values: Record<string, string>): void {
  const lines = existsSync(path) ? readFileSync(path, 'utf8').split(/\r?\n/) : [];
  const kept = lines.filter((line) => line && !Object.hasOwn(values, /^\s*(?:export\s+)?(\w+)/.exec(line)?.[1] ?? ''));
  const set = Object.entries(values).map(([name, value]) => `${name}=${value}`);
  writeSecret(path, `${[...kept, ...set].join('\n')}\n`);
}

async function handOver(folder: StateFolder, root: Root, held: Certificate, options: RotationOptions): Promise<void> {
  const secret = await issueOnlineKey(root.chain, root.key, following(held, options), randomBytes);
  setVariables(folder.workerEnv, { SAKMP_ONLINE_KEY: secret });
}

/** Writes the next online key to worker.env. */
export function rotateOnlineKey(folder: StateFolder, options: RotationOptions): Promise<void> {
  return exclusively(folder, async () => {
    const [root, held] = [await settledRoot(folder, options), await heldCertificate(folder)];
    demandCertifier(folder, root, held);
    await handOver(folder, root, held, options);
  });
}

/**
 * Writes an online key under which no earlier one counts. The break-glass token goes too, as it is kept wherever the
 * stolen key was. With `epoch` this needs no worker.env.
 */
export function cutOffOnlineKey(
  folder: StateFolder,
  lifetime: number,
  epoch: number | undefined,
  unlock: Unlock = {},
): Promise<void> {
  return exclusively(folder, async () => {
    const root = await settledRoot(folder, unlock);
    const held = epoch === undefined || existsSync(folder.workerEnv) ? await heldCertificate(folder) : undefined;
    if (held) demandCertifier(folder, root, held);
    const least = (held?.keyEpoch ?? 0) + 1;
    const keyEpoch = epoch ?? least;
    if (keyEpoch < least) {
      throw new SakmpError('invalid-argument', `Key epoch ${keyEpoch} has been used. Give ${least} or more.`);
    }
    const secret = await issueOnlineKey(
      root.chain,
      root.key,
      { keyEpoch, expires: Date.now() + lifetime },
      randomBytes,
    );
    const token = newAdminToken();
    setVariables(folder.workerEnv, { SAKMP_ONLINE_KEY: secret, SAKMP_ADMIN_TOKEN: token });
    // A named operator's token in admin.env is still good, and stays.
    if (existsSync(folder.adminEnv) && readFileSync(folder.adminEnv, 'utf8').includes(ADMIN_TOKEN_PREFIX)) {
      setVariables(folder.adminEnv, { SAKMP_TOKEN: token });
    }
  });
}

/**
 * Replaces the root and the online key, and gives the path of the old root. Each step is one durable rename that is
 * skipped if it has happened, and the last removes the mark of an unfinished rotation. Without `wanted`, the new
 * root is kept as the old one is.
 */
export function rotateRootKey(folder: StateFolder, options: RotationOptions, wanted?: Custody): Promise<string> {
  return exclusively(folder, async () => {
    const [old, held] = [await readRoot(folder.rootKey, options.passphrase), await heldCertificate(folder)];
    const [nextPath, aside] = [nextRootPath(folder), join(folder.root, `root-${old.number}.key`)];
    if (existsSync(aside) && !equalBytes(describeRoot(aside).chain, old.chain)) {
      throw new SakmpError('wrong-authority', `${aside} holds another root key. Move it out of this folder.`);
    }
    if (!existsSync(nextPath)) {
      demandCertifier(folder, old, held);
      writeSecret(
        nextPath,
        await successorOf(old, wanted ?? custodyOf(describeRoot(folder.rootKey), options.passphrase)),
      );
    }
    const next = await readRoot(nextPath, wanted?.passphrase ?? options.passphrase);
    if (next.number !== old.number + 1 || !equalBytes(next.chain.subarray(0, old.chain.length), old.chain)) {
      throw new SakmpError('wrong-authority', `${nextPath} does not succeed ${folder.rootKey}. Move it away.`);
    }
    if (!existsSync(aside)) writeSecret(aside, readFileSync(folder.rootKey, 'utf8'));
    if (!equalBytes(held.rootChain, next.chain)) {
      demandCertifier(folder, old, held);
      await handOver(folder, next, held, options);
    }
    moveDurably(nextPath, folder.rootKey);
    return aside;
  });
}
