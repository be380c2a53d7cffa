import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { attempt } from '../../protocol/crypto/provider.ts';

export const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));

/** The commit of each release. Add to this; never take away. */
export const RELEASES = {
  '0.1.0': '437892e9b4eefaeb555c7fba6e9142746c1c773e',
  '0.2.0': '05be85b095796c2d17553fee2df3271da83f6097',
};

const run = (cwd, program, args, input) =>
  execFileSync(program, args, { cwd, input, maxBuffer: 2 ** 28, stdio: 'pipe' });

/** A built package as its users have it: its SDK, and the options that make `sakmp()` run its command line. */
async function load(root) {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const entry = (name) => import(pathToFileURL(join(root, exports[name].default)).href);
  return {
    root,
    ...(await entry('.')),
    ...(await entry('./node')),
    through: [process.execPath, join(root, 'bin/sakmp.js')],
  };
}

/** Takes a release from this repository's history, and builds it with its own lock file. It is kept for the next run. */
export function buildRelease(version) {
  const commit = RELEASES[version];
  const root = join(CHECKOUT, '.releases', commit);
  const done = join(root, 'node_modules/.built');
  if (!existsSync(done)) {
    const archive = attempt(() => run(CHECKOUT, 'git', ['archive', commit]));
    if (!archive) throw new Error(`This clone lacks the commit of release ${version}. Run "git fetch --unshallow".`);
    rmSync(root, { recursive: true, force: true });
    mkdirSync(root, { recursive: true });
    run(root, 'tar', ['-x'], archive);
    run(root, 'npm', ['ci', '--include=dev', '--prefer-offline']);
    writeFileSync(done, '');
  }
  return load(root);
}

/** Copies into `folder` what the working tree needs to be built or run. */
export function copyCheckout(folder) {
  const settings = ['package.json', 'tsconfig.base.json', 'tsconfig.build.json', 'tsconfig.json', 'wrangler.toml'];
  for (const part of [...settings, 'bin', 'client', 'protocol', 'worker', 'scripts', 'migrations'])
    cpSync(join(CHECKOUT, part), join(folder, part), { recursive: true });
  symlinkSync(join(CHECKOUT, 'node_modules'), join(folder, 'node_modules'));
}

/** Builds the working tree in a copy, because the package's test may be rebuilding the checkout's own dist/. */
export function buildToday() {
  const root = join(CHECKOUT, '.releases', 'today');
  rmSync(root, { recursive: true, force: true });
  copyCheckout(root);
  run(root, process.execPath, ['scripts/build.js']);
  // Without the source, the launcher runs what was built, as it does in an installed package.
  rmSync(join(root, 'client'), { recursive: true });
  return load(root);
}
