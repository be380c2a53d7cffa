import { execFile } from 'node:child_process';
import { appendFileSync, cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

test('builds that race leave one bundle, which only a good change to the source replaces', async () => {
  const copy = mkdtempSync(join(tmpdir(), 'sakmp-console-'));
  onTestFinished(() => rmSync(copy, { recursive: true }));
  for (const part of [
    'scripts',
    'protocol',
    'client/device',
    'client/operator',
    'client/console',
    'package.json',
    'tsconfig.base.json',
  ]) {
    cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  }
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const build = () => promisify(execFile)(process.execPath, [join(copy, 'scripts/build-console.js')]);
  const [bundle, source] = [join(copy, 'dist/console.js'), join(copy, 'client/console/main.tsx')];

  await Promise.all([build(), build(), build()]);
  expect(readdirSync(join(copy, 'dist'))).toEqual(['console.js']);
  const { mtimeMs } = statSync(bundle);
  await build();
  expect(statSync(bundle).mtimeMs).toBe(mtimeMs);

  appendFileSync(source, "document.title = 'a change';\n");
  await build();
  const changed = readFileSync(bundle, 'utf8');
  expect(changed).toContain('a change');
  appendFileSync(source, 'not code');
  await expect(build()).rejects.toMatchObject({ code: 1, stderr: expect.stringContaining('main.tsx') });
  expect(readFileSync(bundle, 'utf8')).toBe(changed);
});
