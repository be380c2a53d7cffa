// Writes docs/reference/commands.md from the commands' own definitions.

import { Command } from 'commander';
import { COMMANDS } from '../../client/cli/commands.ts';

const INTRODUCTION = `# Commands

<!-- Generated from the program. To bring it up to date: npx vitest run docs/commands -u -->

This page lists every command and option of \`sakmp\`, as \`sakmp COMMAND --help\` does. In a clone or in a project that
has sakmp installed, run it as \`npx sakmp\`. The [operators' guides](../operating/README.md) show the commands by task.

- **Commands that call the RTA** (the authority's server) take its address from \`SAKMP_URL\` and an operator's
  token from \`SAKMP_TOKEN\`. [Settings](settings.md#the-command-line) has these and the other environment variables.
- **A duration** is written like \`90s\`, \`15m\`, \`12h\` or \`7d\`. A bare number means seconds.
- **The exit status** is 0 on success, 1 on a failure and 2 on a usage error. \`sakmp audit\` exits with 3 when it finds a discrepancy.
- **With \`--json\`**, a failure is printed on standard output as \`{"error":{"code","message"}}\`. [Errors](errors.md) explains each code.
- **To complete commands** in bash, run \`eval "$(sakmp completion bash)"\`. The scripts for zsh and fish are untested.`;

/** The program's commands, without the options that all of them share. */
export function newProgram() {
  const program = new Command('sakmp');
  for (const add of COMMANDS) add(program);
  return program;
}

const pathOf = (command) => (command.parent ? `${pathOf(command.parent)} ${command.name()}` : command.name());
const childrenOf = (command) =>
  command
    .createHelp()
    .visibleCommands(command)
    .filter((child) => child.name() !== 'help');
const block = (language, text) => `\`\`\`${language}\n${text}\n\`\`\``;
const escaped = (text) => text.replace(/[|<*]/g, '\\$&');
const sentence = (text) => escaped(text.charAt(0).toUpperCase() + text.slice(1));

function table(headings, rows) {
  if (rows.length === 0) return [];
  const line = (cells) => `| ${cells.join(' | ')} |`;
  return [[line(headings), `|${'---|'.repeat(headings.length)}`, ...rows.map(line)].join('\n')];
}

function contentsOf(commands) {
  const link = (path) => `[\`${path}\`](#${path.replaceAll(' ', '-')})`;
  return table(
    ['Command', 'What it does'],
    commands.map((command) => [link(pathOf(command)), sentence(command.description())]),
  );
}

/** The example lines, which commander gives out only as the end of the printed help. */
function examplesOf(command) {
  let help = '';
  command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
  const examples = /^Examples?:\n(.*)/ms.exec(help)?.[1];
  return examples ? [block('sh', examples.replace(/^ {2}/gm, '').trim())] : [];
}

function sectionOf(command) {
  const help = command.createHelp();
  const row = (term, meaning, isRequired) => [
    `\`${term.replaceAll('|', '\\|')}\``,
    sentence(meaning) + (isRequired ? '. **Required**' : ''),
  ];
  const inputs = [
    ...command.registeredArguments
      .filter((argument) => help.argumentDescription(argument))
      .map((argument) => row(argument.name(), help.argumentDescription(argument))),
    ...command.options.map((option) => row(option.flags, help.optionDescription(option), option.mandatory)),
  ];
  const aliases = command.aliases().map((alias) => ` Also spelt \`${alias}\`.`);
  return [
    `### ${pathOf(command)}`,
    `\`${pathOf(command)} ${command.usage()}\``,
    `${sentence(command.description())}.${aliases.join('')}`,
    ...examplesOf(command),
    ...table(['Argument or option', 'Meaning'], inputs),
    ...contentsOf(childrenOf(command)),
    ...childrenOf(command).flatMap(sectionOf),
  ];
}

/** The whole page. `sharedOptions` are the lines of `sakmp --help` about the options that every command takes. */
export function commandsPage(sharedOptions) {
  const groups = Map.groupBy(childrenOf(newProgram()), (command) => command.helpGroup().replace(/:$/, ''));
  const parts = [
    INTRODUCTION,
    'Every command takes these options:',
    block('text', sharedOptions),
    ...[...groups].flatMap(([heading, commands]) => [
      `## ${heading}`,
      ...contentsOf(commands),
      ...commands.flatMap(sectionOf),
    ]),
  ];
  return `${parts.join('\n\n')}\n`;
}
