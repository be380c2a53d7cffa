import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command, CommanderError } from 'commander';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { VERSION } from '../../../protocol/core/version.ts';
import { printFailure, survivesWriteError, useJson } from './output.ts';
import { PACKAGE_ROOT } from './package.ts';

/** Adds one command, or one family of them, to the program. */
export type AddCommand = (program: Command) => void;

const FAILED = 1;
const MISUSED = 2;

/**
 * Starts a command, such as `show <id>`, for the caller to chain `.option` and `.action` on. The action prints with
 * `print`, and fails by throwing a `SakmpError`. `examples` are whole command lines.
 */
export function command(
  parent: Command,
  name: string | { usage: string; isDefault: true },
  summary: string,
  ...examples: [string, ...string[]]
): Command {
  const { usage, isDefault } = typeof name === 'string' ? { usage: name, isDefault: false } : name;
  const heading = examples.length > 1 ? 'Examples' : 'Example';
  return parent
    .command(usage, { isDefault })
    .description(summary)
    .addHelpText('after', `\n${heading}:\n${examples.map((example) => `  ${example}`).join('\n')}`);
}

function pathOf(current: Command): string {
  return current.parent ? `${pathOf(current.parent)} ${current.name()}` : current.name();
}

/** Makes usage errors throw, each pointing at the help of the command that found it. */
function catchMisuse(current: Command): void {
  current.exitOverride((error) => {
    if (error.exitCode === 0) throw error;
    const names = current.commands.map((child) => child.name()).join(', ');
    const said = error.code === 'commander.help' ? `Name a command: ${names}` : error.message.replace(/^error: /, '');
    const fault = said.replace(/\n\(Did you mean (.*)\?\)$/, '. Did you mean $1?').replace(/([^.?])$/, '$1.');
    const message = `${fault.charAt(0).toUpperCase()}${fault.slice(1)} See "${pathOf(current)} --help".`;
    throw new CommanderError(MISUSED, error.code, message);
  });
  current.commands.forEach(catchMisuse);
}

function report(error: unknown): number {
  if (error instanceof CommanderError) {
    if (error.exitCode !== 0) printFailure('invalid-argument', error.message);
    return error.exitCode;
  }
  const message = error instanceof Error ? error.message : String(error);
  if (error instanceof SakmpError) printFailure(error.code, message);
  else if (error instanceof Error && 'syscall' in error && 'path' in error) {
    printFailure('storage-failed', `${message}. Check the path, its permissions and the free space.`);
  } else
    printFailure('internal', `${message}. This is a fault in sakmp: please report it with the command that you ran.`);
  return FAILED;
}

/** Runs the command that the process's arguments name, and sets the exit code. No failure shows a stack trace. */
export async function run(commands: readonly AddCommand[]): Promise<void> {
  for (const stream of [process.stdout, process.stderr]) {
    stream.on('error', (error: NodeJS.ErrnoException) => {
      // A reader that has seen enough, as `head` does, is no failure.
      if (!survivesWriteError(stream, error)) process.exit(error.code === 'EPIPE' ? undefined : FAILED);
    });
  }
  process.on('uncaughtException', (error) => process.exit(report(error)));

  const { description } = JSON.parse(readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8')) as {
    description: string;
  };
  const program = new Command('sakmp')
    .description(description)
    .version(VERSION)
    .option('--json', 'print one JSON object, or one a line while running')
    .on('option:json', useJson)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: () => undefined })
    .addHelpText('after', '\nExample:\n  sakmp dev');
  for (const add of commands) add(program);
  catchMisuse(program);
  await program.parseAsync().catch((error: unknown) => {
    process.exitCode = report(error);
  });
}
