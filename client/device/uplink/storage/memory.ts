import { concatBytes } from '@noble/hashes/utils.js';
import { copyBytes } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { notOpen, type Storage } from './storage.ts';

/** Storage that lasts as long as the object does. A device that was closed can be opened on it again. */
export function memoryStorage(): Storage {
  // A blob is kept as its appended parts, so that an append does not copy what came before.
  const blobs = new Map<string, Uint8Array[]>();
  let isOpen = false;
  const writable = (): typeof blobs => {
    if (!isOpen) throw notOpen();
    return blobs;
  };
  return {
    async open() {
      if (isOpen) throw new SakmpError('storage-locked', 'Another device has this storage open. Close it first.');
      isOpen = true;
    },
    async read(name) {
      const parts = blobs.get(name);
      return parts && concatBytes(...parts);
    },
    async write(name, bytes) {
      writable().set(name, [copyBytes(bytes)]);
    },
    async append(name, bytes) {
      const parts = writable().get(name);
      if (!parts) throw new SakmpError('storage-failed', `There is no "${name}" to append to. Write it first.`);
      parts.push(copyBytes(bytes));
    },
    async remove(name) {
      writable().delete(name);
    },
    list: async () => [...blobs.keys()],
    async close() {
      isOpen = false;
    },
  };
}
