import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { LAUNCHER } from '../support/cli.ts';
import { commandsPage, newProgram } from './commands-page.ts';
import { PROJECT, pagesIn, read } from './markdown.ts';

const help = execFileSync(process.execPath, [LAUNCHER, '--help'], { encoding: 'utf8' });
const [, sharedOptions] = /^Options:\n(.*?)\n\n/ms.exec(help);

test('the page of commands is current; if not, run "npx vitest run docs/commands -u"', async () => {
  const page = join(PROJECT, 'docs/reference/commands.md');
  // Vitest would write a missing file, and pass.
  expect(existsSync(page)).toBe(true);
  await expect(commandsPage(sharedOptions)).toMatchFileSnapshot(page);
});

/** The words after `sakmp` of each command line that a page shows, in a block for a shell or in backticks. */
function commandLinesOf(text) {
  const blocks = Array.from(text.matchAll(/^ *```(?:sh|ini|console)\n(.*?)```/gms), ([, code]) =>
    code.replaceAll('\\\n', ' ').split('\n'),
  );
  const spans = text.replace(/```.*?```/gs, '').match(/`[^`]+`/g) ?? [];
  return [...blocks.flat(), ...spans].flatMap((line) =>
    Array.from(
      line.replace(/"[^"$]*"|#.*/g, '').matchAll(/(?:^`?|[(|;&] ?|(?:npx|env|\$| --) )sakmp\s+([^|;&>)`]+)/g),
      ([, words]) => words.trim().split(/\s+/),
    ),
  );
}

/** The first word that is neither a command nor an option where one of those must stand. */
function unknownWord(program, words) {
  let command = program;
  const rest = [...words];
  // A word in capitals or brackets stands for any command.
  while (command.commands.length > 0 && /^[a-z]/.test(rest[0] ?? '')) {
    const name = rest.shift();
    command = command.commands.find((child) => [child.name(), ...child.aliases()].includes(name));
    if (!command) return name === 'help' ? undefined : name;
  }
  const byDefault = command.commands.find((child) => child.name() === command._defaultCommandName);
  const known = [
    ...sharedOptions.match(/--?[\w-]+/g),
    ...(byDefault ?? command).options.flatMap(({ long, short }) => [long, short]),
  ];
  return rest.find((word) => /^--?[a-z]/.test(word) && !known.includes(word.split('=')[0]));
}

function faultsOf(text) {
  const program = newProgram();
  return commandLinesOf(text).flatMap((words) => {
    const word = unknownWord(program, words);
    return word ? [`${word} in "sakmp ${words.join(' ')}"`] : [];
  });
}

test('every command that a page shows exists, with its options', () => {
  const faults = pagesIn(PROJECT).flatMap((page) => faultsOf(read(page)).map((fault) => `${page}: ${fault}`));
  expect(faults).toEqual([]);
});

test('the check names an unknown command, subcommand and option', () => {
  const page = [
    'Run `sakmp statsu`, `sakmp keys --state keys` or `sakmp keys spin`.',
    '```sh',
    'TOKEN=$(npx sakmp token create --kind rsu --json) sort --unique   # not --this',
    'npx sakmp revoke V-12 --note "a --b" \\',
    '  --because stolen',
    '```',
  ];
  expect(faultsOf(page.join('\n'))).toEqual([
    '--because in "sakmp revoke V-12 --note --because stolen"',
    'statsu in "sakmp statsu"',
    'spin in "sakmp keys spin"',
  ]);
});
