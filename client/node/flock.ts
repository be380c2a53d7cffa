import { spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { attempt } from '../../protocol/crypto/provider.ts';

/** `held` means by someone else. Windows and some network file systems have no such lock. */
export type Locking = 'taken' | 'held' | 'unsupported';

/** LOCK_EX and LOCK_NB, which are the same on Linux, macOS and the BSDs. */
const EXCLUSIVE_AT_ONCE = 2 | 4;

let native: ((descriptor: number) => Locking) | undefined;

function throughKoffi(): (descriptor: number) => Locking {
  const koffi = createRequire(import.meta.url)('koffi');
  const call: (descriptor: number, operation: number) => number = koffi.load(null).func('int flock(int, int)');
  return (descriptor) => {
    if (call(descriptor, EXCLUSIVE_AT_ONCE) === 0) return 'taken';
    return koffi.errno() === constants.errno.EWOULDBLOCK ? 'held' : 'unsupported';
  };
}

/**
 * Takes the lock through the `flock` command. The lock belongs to the open file, so it outlasts that command. Status 1
 * with no message means that another process holds it; any other failure prints one.
 */
export function flockByCommand(descriptor: number): Locking {
  const { status, stderr } = spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'pipe', descriptor] });
  if (status === 0) return 'taken';
  return status === 1 && stderr.length === 0 ? 'held' : 'unsupported';
}

/** Takes the kernel's lock on an open file or folder, until that is closed or the process dies. Node has no call for it. */
export function flock(descriptor: number): Locking {
  native ??= attempt(throughKoffi) ?? flockByCommand;
  return native(descriptor);
}
