// What programs and scripts can rely on, as sorted lists. `npx node test/compatibility/surface.ts` adds what is new to
// surface.json, and takes nothing away.

import { readFileSync, writeFileSync } from 'node:fs';
import { Command } from 'commander';
import { COMMANDS } from '../../client/cli/commands.ts';
import * as sdk from '../../client/index.ts';
import { OperatorClient } from '../../client/operator/client.ts';
import { PROBLEM_STATUS } from '../../protocol/core/problems.ts';
import bundle from '../support/bundle.ts';
import { startRta } from '../support/rta.ts';

const source = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const found = (text, pattern) => Array.from(text.matchAll(pattern), ([, name]) => name);

/** Read from the text, because types leave no trace at run time. */
function exportsOf(entry, path) {
  const listed = found(source(path), /export (?:type )?\{([^}]*)\}/g).flatMap((list) =>
    found(list, /(?:type )?(?:\w+ as )?(\w+)/g),
  );
  return [...listed, ...found(source(path), /^export (default)/gm)].map((name) => `${entry} ${name}`);
}

function membersOf(Class) {
  const prototypes = [Class, Class.prototype, Object.getPrototypeOf(Class.prototype)].filter(
    (it) => it !== Object.prototype,
  );
  const internal = ['length', 'name', 'prototype', 'constructor', 'stored'];
  return prototypes
    .flatMap(Object.getOwnPropertyNames)
    .flatMap((name) => (internal.includes(name) ? [] : [`${Class.name}.${name}`]));
}

/** Every command below `parent`, with its path. */
export function commandsOf(
  parent = COMMANDS.reduce((program, add) => add(program) ?? program, new Command()),
  path = 'sakmp',
) {
  return parent.commands.flatMap((command) => [
    [`${path} ${command.name()}`, command],
    ...commandsOf(command, `${path} ${command.name()}`),
  ]);
}

export async function surfaceOf(url) {
  const { paths } = await (await fetch(`${url}/openapi.json`)).json();
  const surface = {
    exports: [
      ...exportsOf('sakmp', 'client/index.ts'),
      ...exportsOf('sakmp/node', 'client/node/index.ts'),
      ...exportsOf('sakmp/operator', 'client/operator/index.ts'),
      ...exportsOf('sakmp/simulator', 'client/simulator/index.ts'),
      ...exportsOf('sakmp/worker', 'worker/index.ts'),
    ],
    members: [sdk.Obu, sdk.Rsu, OperatorClient].flatMap(membersOf),
    events: [
      'client/device/radio/api/events.ts',
      'client/device/uplink/events.ts',
      'client/device/radio/api/group.ts',
    ].flatMap((path) => found(/interface \w+Events.*?^\}/ms.exec(source(path))[0], /^ {2}'?([\w-]+)'?:/gm)),
    codes: [...found(source('protocol/core/errors.ts'), /\| '([\w-]+)'/g), ...Object.keys(PROBLEM_STATUS)],
    routes: Object.entries(paths).flatMap(([path, methods]) =>
      Object.entries(methods).flatMap(([method, { parameters = [] }]) => {
        const route = `${method.toUpperCase()} ${path}`;
        return [
          route,
          ...parameters.filter((parameter) => parameter.in === 'query').map(({ name }) => `${route}?${name}`),
        ];
      }),
    ),
    flags: commandsOf().flatMap(([path, { options }]) => [path, ...options.map(({ long }) => `${path} ${long}`)]),
  };
  return Object.fromEntries(Object.entries(surface).map(([part, names]) => [part, [...new Set(names)].sort()]));
}

if (import.meta.main) {
  const removeBundle = await bundle();
  const rta = await startRta();
  const promised = JSON.parse(source('test/compatibility/surface.json'));
  const parts = Object.entries(await surfaceOf(rta.url).finally(rta.stop));
  removeBundle();
  const merged = parts.map(([part, names]) => [part, [...new Set([...(promised[part] ?? []), ...names])].sort()]);
  writeFileSync(new URL('surface.json', import.meta.url), `${JSON.stringify(Object.fromEntries(merged), null, 2)}\n`);
}
