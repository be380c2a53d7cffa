import { constants } from 'node:fs';
import { chmod, type FileHandle, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { copyBytes } from '../../protocol/core/bytes.ts';
import { SakmpError } from '../../protocol/core/errors.ts';
import { Queue } from '../device/uplink/storage/queue.ts';
import { notOpen, type Storage, storageError } from '../device/uplink/storage/storage.ts';
import { acquireFolder, type FolderLock } from './lock-file.ts';

const NAME = /^[a-z0-9][a-z0-9.-]*$/;
const UNFINISHED = '.unfinished-';
/** Windows has neither mode bits nor a way to flush a folder. */
const POSIX = process.platform !== 'win32';

async function withFile<T>(path: string, flags: string | number, use: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await open(path, flags, 0o600);
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

function put(path: string, flags: string | number, bytes: Uint8Array): Promise<void> {
  return withFile(path, flags, async (file) => {
    await file.writeFile(bytes);
    await file.datasync();
  });
}

async function flushFolder(dir: string): Promise<void> {
  if (POSIX) await withFile(dir, 'r', (folder) => folder.sync());
}

function onlyMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code === 'ENOENT') return undefined;
  throw error;
}

class FileStorage implements Storage {
  unwritable: SakmpError | undefined;
  readonly #dir: string;
  /** Changes to one name keep their order. Those to different names do not wait for each other. */
  readonly #queues = new Map<string, Queue>();
  #lock: FolderLock | undefined;

  constructor(dir: string) {
    this.#dir = resolve(dir);
  }

  open(): Promise<void> {
    return this.#coded(async () => {
      const dir = this.#dir;
      if (await mkdir(dir, { recursive: true, mode: 0o700 })) await flushFolder(dirname(dir));
      // A folder that holds other things is not ours to close to others.
      else if ((await readdir(dir)).length === 0) await chmod(dir, 0o700);
      this.#lock = await acquireFolder(dir);
      const cause = this.#lock.unwritable;
      this.unwritable =
        cause &&
        new SakmpError(
          'storage-failed',
          `${dir} cannot be written (${cause.code}). The device serves from what is there, but forgets what it learns ` +
            "when it stops, and confirms no revocation. Check the disk and the folder's owner.",
          { cause },
        );
      if (cause) return;
      for (const name of await readdir(dir)) if (name.startsWith(UNFINISHED)) await rm(join(dir, name));
    });
  }

  read(name: string): Promise<Uint8Array | undefined> {
    return this.#coded(() => {
      const path = this.#path(name);
      return withFile(path, 'r', async (file) => {
        if (POSIX && name.startsWith('key') && (await file.stat()).mode & 0o077) {
          throw new SakmpError(
            'insecure-key-file',
            `Other users have access to the private key in ${path}. Run "chmod 600 ${join(this.#dir, 'key')}*", ` +
              'and have the device revoked if one of them may have read it.',
          );
        }
        const { buffer, byteOffset, length } = await file.readFile();
        return new Uint8Array(buffer, byteOffset, length);
      }).catch(onlyMissing);
    });
  }

  write(name: string, bytes: Uint8Array): Promise<void> {
    const content = copyBytes(bytes);
    return this.#change(name, async (path) => {
      const unfinished = join(this.#dir, UNFINISHED + name);
      try {
        await put(unfinished, 'w', content);
        // A crash before this line leaves the old file, and a leftover that the next `open` clears.
        await rename(unfinished, path);
      } catch (error) {
        await rm(unfinished, { force: true });
        throw error;
      }
      await flushFolder(this.#dir);
    });
  }

  append(name: string, bytes: Uint8Array): Promise<void> {
    const content = copyBytes(bytes);
    return this.#change(name, (path) => put(path, constants.O_WRONLY | constants.O_APPEND, content));
  }

  remove(name: string): Promise<void> {
    return this.#change(name, (path) => rm(path, { force: true }));
  }

  list(): Promise<string[]> {
    return this.#coded(async () => ((await readdir(this.#dir).catch(onlyMissing)) ?? []).filter((n) => NAME.test(n)));
  }

  close(): Promise<void> {
    const lock = this.#lock;
    this.#lock = undefined;
    return this.#coded(async () => {
      await Promise.all([...this.#queues.values()].map((queue) => queue.drained()));
      this.#queues.clear();
      await lock?.release();
    });
  }

  #path(name: string): string {
    if (NAME.test(name)) return join(this.#dir, name);
    throw new SakmpError('invalid-argument', 'Stored names consist of lower-case letters, digits, dots and dashes.');
  }

  #change(name: string, change: (path: string) => Promise<void>): Promise<void> {
    return this.#coded(() => {
      if (!this.#lock) throw notOpen();
      if (!this.#lock.isExclusive) throw this.unwritable;
      const path = this.#path(name);
      const queue = this.#queues.get(name) ?? new Queue();
      this.#queues.set(name, queue);
      return queue.run(() => change(path));
    });
  }

  async #coded<T>(operation: () => Promise<T>): Promise<T> {
    try {
      return await operation();
    } catch (error) {
      throw storageError(error, `Access to ${this.#dir}`);
    }
  }
}

/**
 * Storage in a folder that only its owner can read. Nothing is touched until a device enrols or opens there.
 *
 * The device calls `open`, which locks the folder, then `write`, `append` and `remove`, and last `close`. `read` and
 * `list` work at any time. Every method throws `storage-failed` if the file system fails. Besides:
 * - `open` throws `storage-locked` while the folder is in use;
 * - `read` throws `insecure-key-file` for a key file that other users can access;
 * - `write`, `append` and `remove` throw `closed` unless the storage is open;
 * - all that take a name throw `invalid-argument` for one with other than a-z, 0-9, dots and dashes.
 */
export function fileStorage(dir: string): Storage {
  return new FileStorage(dir);
}
