import { createHash } from 'node:crypto';
import { lstatSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PROJECT } from './markdown.ts';

const RELEASED_SHA256 = {
  'vectors.json': '36d6c736780caf2b022a637350893c472956bedad11f678b96802ccbb54a786b',
  'vectors-passes.json': '677c27dfdbe5432013d034166bf8879a84fc647c14fb16355406a8b8e4903205',
};

// Copies, because npm pack drops symbolic links and Git for Windows checks them out as text.
test.each(Object.entries(RELEASED_SHA256))('%s is a plain file with its released bytes at both paths', (name, hash) => {
  for (const path of [join(PROJECT, 'docs', name), join(PROJECT, 'docs/verification', name)]) {
    expect(lstatSync(path).isFile(), path).toBe(true);
    expect(createHash('sha256').update(readFileSync(path)).digest('hex'), path).toBe(hash);
  }
});
