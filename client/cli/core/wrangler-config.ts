import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PACKAGE_ROOT } from './package.ts';

/** The package's wrangler.toml for a Worker that is already compiled, with its entry and migrations at these paths. */
export function wranglerConfig(main: string, migrations: string): string {
  return readFileSync(join(PACKAGE_ROOT, 'wrangler.toml'), 'utf8')
    .replace(/^\[build\]\r?\n(?:.+\r?\n)*\r?\n/m, '')
    .replace(/^main = .*$/m, () => `main = ${JSON.stringify(main)}`)
    .replace(/^migrations_dir = .*$/m, () => `migrations_dir = ${JSON.stringify(migrations)}`);
}
