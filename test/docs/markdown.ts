// Reads as much of GitHub's Markdown as the tests of the manual need.

import { globSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const PROJECT = fileURLToPath(new URL('../../', import.meta.url));

/** The text of a file, by its path from the project's root. */
export const read = (path) => readFileSync(join(PROJECT, path), 'utf8');

/** The Markdown files below `root`, without those of hidden folders, dependencies and builds. */
export function pagesIn(root) {
  return globSync('**/*.md', { cwd: root, exclude: ['**/node_modules', 'dist'] }).sort();
}

/** The text without its fenced code and comments, where nothing is a link or a heading. */
function proseOf(text) {
  return text.replace(/^[ >]*(`{3,}|~{3,})[^`\n]*\n.*?^[ >]*\1\s*?$/gms, '').replace(/<!--.*?-->/gs, '');
}

/** Where the links and images of a page lead, as they are written. */
export function linksOf(text) {
  const prose = proseOf(text).replace(/(`+)(?:[^\n]|\n(?!\n))+?\1/g, '');
  const forms = [/\]\(\s*<([^>]+)>/g, /\]\(\s*([^\s)<]+)/g, /^ *\[[^\]^]+\]:\s*(\S+)/gm, /\b(?:href|src)="([^"]+)"/g];
  return forms.flatMap((form) => Array.from(prose.matchAll(form), ([, target]) => target));
}

/** The anchors of a page: GitHub's for each heading, with a number on each repeat, and those set in HTML. */
export function anchorsOf(text) {
  const prose = proseOf(text);
  const anchors = new Set();
  for (const [, heading] of prose.matchAll(/^#{1,6} +(.*?)[ #]*$/gm)) {
    const slug = heading
      .replace(/\[([^\]]*)\]\([^)]*\)/g, '$1')
      .toLowerCase()
      .replace(/[^\p{L}\p{M}\p{Nd}\p{Pc} -]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  for (const [, name] of prose.matchAll(/<a (?:id|name)="([^"]+)"/g)) anchors.add(name);
  return anchors;
}

/** The cells of every row of a page's tables, headers included. */
export function rowsOf(text) {
  return Array.from(proseOf(text).matchAll(/^\|(?!-)(.*)\|$/gm), ([, row]) =>
    row.split(/(?<!\\)\|/).map((cell) => cell.trim()),
  );
}
