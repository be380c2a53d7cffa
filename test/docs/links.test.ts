import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, test } from 'vitest';
import { tempFolder } from '../support/cli.ts';
import { anchorsOf, linksOf, PROJECT, pagesIn } from './markdown.ts';

/** What is wrong with one link of `page`, if anything. Links to other sites are not followed. */
function faultOf(root, page, link) {
  if (/^([a-z][a-z\d+.-]*:|\/\/)/i.test(link)) return undefined;
  const [path, anchor] = link.split('#').map(decodeURIComponent);
  const target = path ? join(root, path.startsWith('/') ? '' : dirname(page), path) : join(root, page);
  if (relative(root, target).startsWith('..') || !existsSync(target)) return 'no such file';
  if (!anchor || (target.endsWith('.md') && anchorsOf(readFileSync(target, 'utf8')).has(anchor))) return undefined;
  return 'no such anchor';
}

function brokenLinks(root) {
  return pagesIn(root).flatMap((page) =>
    linksOf(readFileSync(join(root, page), 'utf8')).flatMap((link) => {
      const fault = faultOf(root, page, link);
      return fault ? [`${page}: ${link}: ${fault}`] : [];
    }),
  );
}

function projectOf(files) {
  const root = tempFolder();
  for (const [path, lines] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), lines.join('\n'));
  }
  return root;
}

const GUIDE = [
  '# Guide',
  "## A device's `--key`, again",
  '## Limits',
  '## [Limits](#guide)',
  '```sh',
  '# a comment',
  '```',
];

test('every link, image and anchor in the Markdown files leads somewhere', () => {
  expect(pagesIn(PROJECT)).toEqual(expect.arrayContaining(['README.md', join('docs', 'architecture.md')]));
  expect(brokenLinks(PROJECT)).toEqual([]);
});

test('the check names a missing file, image and anchor, in every form of link', () => {
  const root = projectOf({
    'docs/guide.md': GUIDE,
    'README.md': [
      '[a](guide.md), ![b](docs/map.png), [over two',
      'lines](docs/guide.md#gone), [`d`](#limits), [e](docs/guide.md#a-comment), [f](docs/guide.md#limits-2), [g](..)',
      '[h]: docs/gone.md',
      '<img src="gone.svg">',
    ],
  });
  expect(brokenLinks(root)).toEqual([
    'README.md: guide.md: no such file',
    'README.md: docs/map.png: no such file',
    'README.md: docs/guide.md#gone: no such anchor',
    'README.md: #limits: no such anchor',
    'README.md: docs/guide.md#a-comment: no such anchor',
    'README.md: docs/guide.md#limits-2: no such anchor',
    'README.md: ..: no such file',
    'README.md: docs/gone.md: no such file',
    'README.md: gone.svg: no such file',
  ]);
});

test("the check follows GitHub's anchors, and leaves code, other sites and dependencies alone", () => {
  const root = projectOf({
    'docs/guide.md': GUIDE,
    'node_modules/other/README.md': ['[a](gone.md)'],
    'README.md': [
      '[a](docs/guide.md#a-devices---key-again), [b](/docs/guide.md#limits-1 "title"), [c](docs/)',
      '[d](https://example.invalid/gone.md), `e[0](gone)`',
      '```ts',
      'f[0](gone);',
      '```',
    ],
  });
  expect(brokenLinks(root)).toEqual([]);
});
