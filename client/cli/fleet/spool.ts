import { randomUUID } from 'node:crypto';
import { open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { Spool } from '../../operator/fleet/import.ts';

function failed(error: NodeJS.ErrnoException): never {
  throw new SakmpError(
    'storage-failed',
    `The checked rows cannot be kept in ${tmpdir()} (${error.code}). Free some space there, or set TMPDIR.`,
  );
}

/** Runs `work` with a spool in a temporary file. The file has no name, so even a killed process leaves nothing. */
export async function withSpool<Result>(work: (spool: Spool) => Promise<Result>): Promise<Result> {
  const path = join(tmpdir(), `sakmp-${randomUUID()}`);
  const file = await open(path, 'ax+', 0o600).catch(failed);
  let size = 0;
  try {
    await unlink(path);
    return await work({
      async keep(text) {
        const [position, length] = [size, Buffer.byteLength(text)];
        size += length;
        await file.appendFile(text).catch(failed);
        return async () => (await file.read(Buffer.alloc(length), 0, length, position).catch(failed)).buffer.toString();
      },
    });
  } finally {
    await file.close();
  }
}
