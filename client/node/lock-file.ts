import { createHash } from 'node:crypto';
import { readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { uptime } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { SakmpError } from '../../protocol/errors.ts';
import { SECOND } from '../../protocol/limits.ts';
import { LOCK_ATTEMPTS, LOCK_PAUSE } from '../device/uplink/limits.ts';

// Node has no flock. Each contender makes an empty file named for itself and then looks for others, so of two that
// overlap at least one sees the other. Nobody takes over a name, so clearing a dead one's file races with nothing.

const LOCK_NAME = /^\.lock-([1-9]\d{0,8})-[0-9a-f]{16}$/;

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

/** The ID of another live process that has a lock file here. Clears those of dead ones. */
async function rival(dir: string, own: string): Promise<number | undefined> {
  for (const name of await readdir(dir)) {
    const pid = Number(LOCK_NAME.exec(name)?.[1]);
    if (!pid || name === own) continue;
    if (name === (await lockName(dir, pid)) && (await isFromThisBoot(join(dir, name)))) return pid;
    await rm(join(dir, name), { force: true });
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

/** Takes a folder for this process, and returns a function that lets go. A dead process's lock does not count. */
export async function lockFolder(dir: string): Promise<() => Promise<void>> {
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
  throw new SakmpError('storage-locked', `Process ${holder} is using ${dir}. Stop it first, or use another folder.`);
}
