import { mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import manifest from '../../package.json' with { type: 'json' };

const ROOT = fileURLToPath(new URL('../../', import.meta.url));

/** The Worker on guarded bindings, for `startRta`. */
async function bundleWorker(folder) {
  await import('../../scripts/build-console.js');
  await build({
    entryPoints: [fileURLToPath(new URL('guarded-worker.js', import.meta.url))],
    outfile: join(folder, 'guarded.mjs'),
    minifyWhitespace: true,
    bundle: true,
    format: 'esm',
    target: 'es2024',
    conditions: ['workerd', 'worker', 'browser'],
    external: ['cloudflare:*', 'node:*'],
  });
  // Wrangler parses the entry at each start, and leaves the modules beside it to workerd.
  const entry = join(folder, 'entry.js');
  writeFileSync(entry, "export { default, Hub, Sequencer } from './guarded.mjs';");
  return entry;
}

/** Leaves each file its own `import.meta.url`, by which the command line finds the checkout. */
const keepUrls = {
  name: 'keep-urls',
  setup: ({ onLoad }) =>
    onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', JSON.stringify(pathToFileURL(path))),
      loader: 'ts',
    })),
};

/** The command line, for `sakmp()`. Tests start it hundreds of times, and from the source each start loads 600 files. */
async function bundleCli(folder) {
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  await build({
    entryPoints: [join(ROOT, 'client/cli/main.ts')],
    outdir: folder,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    // Only the packages of many ES modules go in. Node loads the others as it does for a user.
    external: Object.keys(manifest.dependencies).filter((name) => !/^(zod|@noble\/.*)$/.test(name)),
    plugins: [keepUrls],
  });
  return join(folder, 'main.mjs');
}

/** Makes both bundles once for all the tests of a run, which find them by SAKMP_TEST_WORKER and SAKMP_TEST_CLI. */
export default async function setup() {
  if (process.env.SAKMP_TEST_WORKER) return undefined;
  const folder = mkdtempSync(join(tmpdir(), 'sakmp-bundles-'));
  process.env.SAKMP_TEST_WORKER = await bundleWorker(join(folder, 'worker'));
  process.env.SAKMP_TEST_CLI = await bundleCli(folder);
  return () => rmSync(folder, { recursive: true, force: true });
}
