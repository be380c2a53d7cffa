import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { randomBytes } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { openRootKey, type Root, rootKeyText, rootsIn } from '../../../protocol/setup/root-key.ts';
import { anchorAt, importIntoToken } from '../../node/pkcs11/anchor.ts';
import { type Custody, describeRoot, readRoot, type StateFolder, writeSecret } from '../core/state-folder.ts';
import { placeOf } from './custody.ts';
import { exclusively } from './rotation.ts';

/** The paths of a folder's roots: the one in use, the retired ones, and that of an unfinished rotation. */
export function rootFiles({ root }: StateFolder): string[] {
  const names = readdirSync(root).filter((name) => /^root(\.key(\.next)?|-\d+\.key)$/.test(name));
  return names.sort().map((name) => join(root, name));
}

/** A run that was interrupted has left some files under the new passphrase. */
function unlock(path: string, passphrase: string | undefined, wanted: Custody): Promise<Root> {
  return readRoot(path, passphrase).catch((error: unknown) =>
    readRoot(path, wanted.passphrase).catch(() => Promise.reject(error)),
  );
}

async function protectedText(
  path: string,
  root: Root | undefined,
  { uri, passphrase }: Custody,
): Promise<string | undefined> {
  const file = describeRoot(path);
  if (uri === undefined)
    return root?.scalar && rootKeyText(file.chain, { scalar: root.scalar, passphrase }, randomBytes);
  const place = placeOf(uri, file.number);
  const token = root?.scalar
    ? await importIntoToken(place, root.scalar)
    : anchorAt(place, rootsIn(file).at(-1) as Uint8Array);
  const text = await rootKeyText(file.chain, token, randomBytes);
  // The file gives its key up only once the token has signed as that very root.
  await openRootKey(text, path, { token: anchorAt });
  return text;
}

/** Keeps every root as `wanted` says. A key never leaves a token, so a passphrase leaves those as they are. */
export function protectRoots(folder: StateFolder, passphrase: string | undefined, wanted: Custody): Promise<void> {
  return exclusively(folder, async () => {
    const texts = new Map<string, string>();
    for (const path of rootFiles(folder)) {
      const root = describeRoot(path).custody === 'token' ? undefined : await unlock(path, passphrase, wanted);
      const text = await protectedText(path, root, wanted);
      if (text) texts.set(path, text);
    }
    if (texts.size === 0) {
      throw new SakmpError(
        'invalid-argument',
        'Every root is in a token, which it cannot leave. Use "sakmp keys rotate-root --new-passphrase-file".',
      );
    }
    for (const [path, text] of texts) writeSecret(path, text);
  });
}
