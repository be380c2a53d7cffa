import { open } from 'node:fs/promises';
import type { KeyOptions } from '../../../protocol/api/keys/spelling.ts';
import { SakmpError } from '../../../protocol/errors.ts';
import { decompress, nativeCrypto } from '../../node/native-crypto.ts';

/** OpenSSL decompresses a point in about a quarter of the time. */
export const NATIVE_KEYS: KeyOptions = { decompress, crypto: nativeCrypto };

/** A file or a pipe, to be read once. Only a file has a `size`. */
export interface Input {
  readonly bytes: AsyncIterable<Uint8Array>;
  readonly size?: number;
}

/** Opens `file`, where `-` is standard input. */
export async function openInput(file: string): Promise<Input> {
  // /dev/stdin cannot be opened when it is a socket, as it is under a program that Node started.
  if (file === '-' || file === '/dev/stdin') return { bytes: process.stdin };
  const handle = await open(file).catch((error: NodeJS.ErrnoException) => {
    const cause = error.code === 'ENOENT' ? 'does not exist' : `cannot be read (${error.code})`;
    throw new SakmpError('unreadable-file', `${file} ${cause}. Check the path and its permissions.`);
  });
  const status = await handle.stat();
  if (!status.isDirectory())
    return { bytes: handle.createReadStream(), size: status.isFile() ? status.size : undefined };
  await handle.close();
  throw new SakmpError('unreadable-file', `${file} is a folder. Name a CSV or JSON Lines file.`);
}
