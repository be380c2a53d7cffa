import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

/** Bundles the guarded Worker once for all the RTAs of a run, which find it by SAKMP_TEST_WORKER. */
export default async function setup() {
  if (process.env.SAKMP_TEST_WORKER) return undefined;
  await import('../../scripts/build-console.js');
  const folder = mkdtempSync(join(tmpdir(), 'sakmp-worker-'));
  process.env.SAKMP_TEST_WORKER = join(folder, 'worker.js');
  await build({
    entryPoints: [fileURLToPath(new URL('guarded-worker.js', import.meta.url))],
    outfile: process.env.SAKMP_TEST_WORKER,
    bundle: true,
    format: 'esm',
    target: 'es2024',
    conditions: ['workerd', 'worker', 'browser'],
    external: ['cloudflare:*', 'node:*'],
  });
  return () => rmSync(folder, { recursive: true, force: true });
}
