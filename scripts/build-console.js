// Bundles the console into dist/console.js, which the Worker imports as "#console". Wrangler runs this before every
// build of the Worker, on the system's Node, so it is plain JavaScript and does nothing when its inputs are unchanged.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
// Outside the folders that wrangler watches, so that one Worker's build does not restart another.
const output = join(root, 'dist/console.js');
const INPUTS = [
  'client/console',
  'client/device',
  'client/operator',
  'protocol',
  'scripts/build-console.js',
  'package.json',
  'package-lock.json',
];

function filesUnder(path) {
  const found = statSync(path, { throwIfNoEntry: false });
  if (!found?.isDirectory()) return found ? [path] : [];
  return readdirSync(path)
    .sort()
    .flatMap((name) => filesUnder(join(path, name)));
}

function stampOfInputs() {
  const hash = createHash('sha256');
  for (const path of INPUTS.flatMap((input) => filesUnder(join(root, input)))) {
    hash.update(`${path.slice(root.length)}\0`).update(readFileSync(path));
  }
  return `// Made by scripts/build-console.js from inputs ${hash.digest('hex')}\n`;
}

// As it loads, Leaflet makes markup from a string to see whether the browser has SVG. The console's policy forbids that.
const leaflet = {
  name: 'leaflet',
  setup(build) {
    build.onResolve({ filter: /^leaflet$/ }, ({ kind, resolveDir }) =>
      build.resolve('leaflet/dist/leaflet-src.esm.js', { kind, resolveDir }),
    );
    build.onLoad({ filter: /leaflet-src\.esm\.js$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replace("div.innerHTML = '<svg/>';", ''),
    }));
  },
};

// Split off, a CommonJS package has only a default export, where Node also finds the named ones.
const chardet = {
  name: 'chardet',
  setup(build) {
    build.onResolve({ filter: /^chardet$/ }, ({ kind, path }) =>
      kind === 'dynamic-import' ? { path, namespace: 'named' } : undefined,
    );
    build.onLoad({ filter: /^chardet$/, namespace: 'named' }, () => ({
      contents: "export { analyse } from 'chardet';",
      resolveDir: root,
    }));
  },
};

async function bundle() {
  const { build } = await import('esbuild');
  const { outputFiles, metafile } = await build({
    absWorkingDir: join(root, 'client/console'),
    entryPoints: ['main.tsx', 'styles/main.css', 'icon.svg'],
    entryNames: '[name]-[hash]',
    outdir: 'assets',
    loader: { '.svg': 'copy' },
    // Leaflet's styles name pictures for controls that the map does not have.
    external: ['*.png'],
    plugins: [leaflet, chardet],
    bundle: true,
    splitting: true,
    minify: true,
    format: 'esm',
    target: 'es2023',
    write: false,
    metafile: true,
    logLevel: 'warning',
  });
  const assets = Object.fromEntries(outputFiles.map(({ path, text }) => [basename(path), text]));
  const used = Object.values(metafile.outputs).flatMap(({ inputs }) =>
    Object.keys(inputs).filter((path) => inputs[path].bytesInOutput > 0),
  );
  const packages = used.flatMap((path) => /.*(node_modules\/(?:@[^/]+\/)?[^/]+)/.exec(path)?.[0] ?? []);
  return { assets, packages: [...new Set(packages)].sort() };
}

const stamp = stampOfInputs();
if (!existsSync(output) || !readFileSync(output, 'utf8').startsWith(stamp)) {
  // esbuild has already printed what is wrong with the source.
  const { assets, packages } = await bundle().catch((error) =>
    error.errors ? process.exit(1) : Promise.reject(error),
  );
  // Several Workers may start at once: each writes a draft of its own, and a rename is atomic.
  const draft = `${output}.${process.pid}`;
  mkdirSync(dirname(output), { recursive: true });
  writeFileSync(
    draft,
    `${stamp}export const assets = ${JSON.stringify(assets)};\nexport const packages = ${JSON.stringify(packages)};\n`,
  );
  renameSync(draft, output);
}
