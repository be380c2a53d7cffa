// Compiles the package into dist/. npm runs this for `npm pack`, for an install from git and after `npm ci`, on the
// system's Node, so it is plain JavaScript.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import './build-console.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const dist = join(root, 'dist');

for (const folder of ['protocol', 'client', 'worker']) rmSync(join(dist, folder), { recursive: true, force: true });
for (const project of ['tsconfig.build.json', 'worker/tsconfig.json']) {
  const emit = ['--noEmit', 'false', '--declaration', '--rootDir', root, '--outDir', dist];
  const compiler = join(root, 'node_modules/typescript/bin/tsc');
  execFileSync(process.execPath, [compiler, '-p', join(root, project), ...emit], { stdio: ['ignore', 2, 2] });
}

for (const name of readdirSync(dist, { recursive: true }).filter((path) =>
  /\/.*\.(js|d\.ts)$/.test(path.replaceAll('\\', '/')),
)) {
  const text = readFileSync(join(dist, name), 'utf8');
  // "#platform" names source files; and the compiler leaves ".ts" in declarations, which older ones refuse.
  const compiled = text
    .replace(/(["'])#platform\1/, '"#compiled-platform"')
    .replace(/((?:from |import\()["']\.[^"']*)\.ts(["'])/g, '$1.js$2');
  if (compiled !== text) writeFileSync(join(dist, name), compiled);
}

// The console's bundle holds code of these, whose licences ask to travel with it.
const { packages } = await import('../dist/console.js');
// read-excel-file carries a copy of saxen.
const licences = [...packages, '../../node_modules/saxen'].map((path) => {
  const folder = join(root, 'client/console', path);
  const { name, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const file = readdirSync(folder).find((entry) => /^(licen[cs]e|copying)/i.test(entry));
  return `${name}\n\n${file ? readFileSync(join(folder, file), 'utf8') : license}`;
});
writeFileSync(join(dist, 'console.licenses.txt'), licences.join('\n\n'));
