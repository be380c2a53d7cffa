// Options and events are read from the source's text, because types leave no trace at run time.

import { globSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Obu, Rsu } from '../../client/index.ts';
import { PROJECT, read } from './markdown.ts';

const page = read('docs/reference/sdk.md');
const found = (text, pattern) => Array.from(text.matchAll(pattern), ([, name]) => name);

const entries = ['client/index.ts', 'client/node/index.ts', 'client/operator/index.ts'].map(read).join('\n');
const source = globSync(['client/{device,node,operator}/**/*.ts', 'protocol/**/*.ts'], {
  cwd: PROJECT,
  // Fleet files are no part of the SDK, and reuse some of its names.
  exclude: ['client/operator/fleet'],
})
  .map(read)
  .join('\n');

/** The members of an interface, with those that it inherits. */
function membersOf(name) {
  const [, parents = '', body = ''] =
    new RegExp(`^export interface ${name}\\b([^{]*)\\{(.*?)^\\}`, 'ms').exec(source) ?? [];
  const own = found(body, /^ {2}(?:readonly )?'?([\w-]+)'?\??[:(]/gm);
  return [...own, ...found(parents, /(\w+(?:Options|Events)|Travel)\b/g).flatMap(membersOf)];
}

test('every public option is in the reference', () => {
  const options = found(entries, /\b(\w+Options)\b/g).flatMap(membersOf);
  expect(options).toEqual(expect.arrayContaining(['storage', 'gossip', 'via', 'spacing', 'maxProofAge', 'access']));
  const named = found(page, /`([^`\n]+)`/g).flatMap((code) => code.split(/\W+/));
  expect(options.filter((name) => !named.includes(name))).toEqual([]);
});

test('the reference has a row for every event, and for no other', () => {
  const tables = found(page, /^\| Event \|.*\n.*\n((?:\|.*\n)+)/gm).join('');
  const events = [...membersOf('DeviceEvents'), ...membersOf('GroupEvents')];
  expect(events).toEqual(expect.arrayContaining(['synced', 'session-closed', 'rekeyed']));
  expect(found(tables, /^\| `([\w-]+)`/gm).sort()).toEqual(events.sort());
});

test('the reference has a row for every member of a device, a session and a group', () => {
  const prototypes = [Obu.prototype, Rsu.prototype, Object.getPrototypeOf(Obu.prototype)];
  const members = [...prototypes.flatMap(Object.getOwnPropertyNames), ...['Session', 'Group'].flatMap(membersOf)];
  expect(members).toEqual(expect.arrayContaining(['follow', 'handOver', 'post', 'leave']));
  const listed = found(page, /^\| ([^|]+)\|/gm).flatMap((cell) => found(cell, /`([\w-]+)/g));
  expect(members.filter((name) => ![...listed, 'constructor', 'stored'].includes(name))).toEqual([]);
});
