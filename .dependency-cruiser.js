// Refuses circles among the entries of any folder, where a subfolder with all that is under it counts as one entry.
//
// dependency-cruiser's own rule for folders follows an import only to the folder that directly holds the file. It misses
// a circle of a/ and b/ when the imports end in a/x/ and b/y/. So this file reads the imports first, and makes a rule for
// each step of a circle. The report then lists the imports that take those steps.
import { cruise } from 'dependency-cruiser';

const ROOTS = ['bench', 'client', 'protocol', 'worker'];
const options = { parser: 'swc', includeOnly: `^(${ROOTS.join('|')})/` };

/** The two entries of one folder that an import runs between: a/x/f.ts and a/y/z/g.ts give a/x and a/y. */
function siblingsOf(importer, imported) {
  const paths = [importer.split('/'), imported.split('/')];
  const depth = paths[0].findIndex((name, at) => name !== paths[1][at]);
  return paths.map((path) => path.slice(0, depth + 1).join('/'));
}

/** For each file or folder, the siblings that it imports. */
const imports = new Map();
for (const { source, dependencies } of (await cruise(ROOTS, options)).output.modules) {
  for (const { resolved } of dependencies) {
    const [from, to] = siblingsOf(source, resolved);
    imports.set(from, (imports.get(from) ?? new Set()).add(to));
  }
}

function reaches(start, goal) {
  const reached = new Set([start]);
  for (const entry of reached) for (const next of imports.get(entry) ?? []) reached.add(next);
  return reached.has(goal);
}

const within = (entry) => ({ path: `^${entry.replaceAll('.', '[.]')}(/|$)` });

export default {
  options,
  forbidden: [...imports].flatMap(([from, siblings]) =>
    [...siblings]
      .filter((to) => reaches(to, from))
      .map((to) => ({ name: 'no-circle-of-folders', severity: 'error', from: within(from), to: within(to) })),
  ),
};
