import { createHash } from 'node:crypto';
import { open, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { uptime } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { SakmpError } from '../../protocol/core/errors.ts';
import { SECOND } from '../../protocol/core/limits.ts';
import { LOCK_ATTEMPTS, LOCK_PAUSE } from '../device/uplink/limits.ts';
import { flock } from './flock.ts';

// A folder has two locks. The kernel's flock holds across containers, and needs no writing. A lock file names its
// holder, works where there is no flock, and is the only lock that release 0.1.0 takes.
//
// For the lock file, each contender makes an empty file named for its process, and then looks for those of others. So
// of two that overlap, at least one sees the other. No name is used twice, so a dead process's file is safe to remove.

const LOCK_NAME = /^\.lock-([1-9]\d{0,8})-[0-9a-f]{16}$/;

/** Why a folder that can be read may take no new file. */
const UNWRITABLE = ['EROFS', 'EACCES', 'EPERM', 'ENOSPC', 'EDQUOT'];

/** A process's lock on a folder. */
export interface FolderLock {
  /** Why no file could be made there, if none could. */
  readonly unwritable: NodeJS.ErrnoException | undefined;
  /** False if neither lock could be taken, so that nothing may be changed. */
  readonly isExclusive: boolean;
  release(): Promise<void>;
}

/** What sets a running process apart from any other that ever had its ID, or undefined if it is not running. */
async function runOf(pid: number): Promise<string | undefined> {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EPERM') return undefined;
  }
  const [boot, status] = await Promise.all(
    ['sys/kernel/random/boot_id', `${pid}/stat`].map((path) => readFile(`/proc/${path}`, 'utf8').catch(() => '')),
  );
  const fields = status?.slice(status.lastIndexOf(')') + 2).split(' ') ?? [];
  const [state, started = ''] = [fields[0], fields[19]];
  return state === 'Z' ? undefined : `${boot}${started}`;
}

async function lockName(dir: string, pid: number): Promise<string | undefined> {
  const run = await runOf(pid);
  if (run === undefined) return undefined;
  // The folder's identity is in the name, so a copy of a folder in use is not locked.
  const { dev, ino } = await stat(dir, { bigint: true });
  return `.lock-${pid}-${createHash('sha256').update(`${run} ${dev} ${ino}`).digest('hex').slice(0, 16)}`;
}

async function isFromThisBoot(path: string): Promise<boolean> {
  // On Linux the name says so, whatever the clock does. Elsewhere the file's age must.
  if (process.platform === 'linux') return true;
  const made = (await stat(path).catch(() => undefined))?.mtimeMs ?? 0;
  return made > Date.now() - uptime() * SECOND;
}

/** The ID of another live process that has a lock file here. With `own`, clears those of dead ones. */
async function rival(dir: string, own?: string): Promise<number | undefined> {
  for (const name of await readdir(dir)) {
    const pid = Number(LOCK_NAME.exec(name)?.[1]);
    if (!pid || name === own) continue;
    if (name === (await lockName(dir, pid)) && (await isFromThisBoot(join(dir, name)))) return pid;
    if (own) await rm(join(dir, name), { force: true });
  }
  return undefined;
}

async function create(path: string): Promise<boolean> {
  if (!(await isFromThisBoot(path))) await rm(path, { force: true });
  return writeFile(path, '', { flag: 'wx', mode: 0o600 }).then(
    () => true,
    (error: NodeJS.ErrnoException) => (error.code === 'EEXIST' ? false : Promise.reject(error)),
  );
}

function inUse(dir: string, holder: number | undefined): SakmpError {
  const who = holder ? `Process ${holder}` : 'Another process, perhaps in another container,';
  return new SakmpError('storage-locked', `${who} is using ${dir}. Stop it first, or use another folder.`);
}

/** Gives a function that lets go, or undefined where there is no such lock. */
async function lockInKernel(dir: string): Promise<(() => Promise<void>) | undefined> {
  if (process.platform === 'win32') return undefined;
  const folder = await open(dir, 'r');
  let locking = flock(folder.fd);
  // A child that a holder has just forked shares its lock for a moment.
  for (let attempt = 1; locking === 'held' && attempt < LOCK_ATTEMPTS; attempt++) {
    await pause(LOCK_PAUSE);
    locking = flock(folder.fd);
  }
  if (locking === 'taken') return () => folder.close();
  await folder.close();
  if (locking === 'held') throw inUse(dir, await rival(dir));
  return undefined;
}

async function lockByName(dir: string): Promise<() => Promise<void>> {
  const own = (await lockName(dir, process.pid)) as string;
  const path = join(dir, own);
  const release = (): Promise<void> => rm(path, { force: true });
  let holder: number | undefined = process.pid;
  for (let attempt = 0; attempt < LOCK_ATTEMPTS && (await create(path)); attempt++) {
    holder = await rival(dir, own).catch((error: unknown) => release().then(() => Promise.reject(error)));
    if (holder === undefined) return release;
    await release();
    await pause(Math.random() * LOCK_PAUSE);
  }
  throw inUse(dir, holder);
}

/** Takes a folder for this process, also one that cannot be written. A dead process's lock does not count. */
export async function acquireFolder(dir: string): Promise<FolderLock> {
  const unlock = await lockInKernel(dir);
  try {
    const unname = await lockByName(dir);
    // The folder may have turned read-only since. A name that stays behind counts only while this process lives.
    const release = (): Promise<void> =>
      unname()
        .catch(() => undefined)
        .then(unlock);
    return { unwritable: undefined, isExclusive: true, release };
  } catch (error) {
    const unwritable = error as NodeJS.ErrnoException;
    const isReadable = UNWRITABLE.includes(unwritable.code ?? '');
    const holder = isReadable ? await rival(dir) : undefined;
    if (isReadable && !holder) return { unwritable, isExclusive: !!unlock, release: async () => unlock?.() };
    await unlock?.();
    throw holder ? inUse(dir, holder) : error;
  }
}

/** Takes a folder that must be writable, and returns a function that lets go. */
export async function lockFolder(dir: string): Promise<() => Promise<void>> {
  const { unwritable, release } = await acquireFolder(dir);
  if (!unwritable) return release;
  await release();
  throw unwritable;
}
