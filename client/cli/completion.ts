import { Argument, type Command } from 'commander';
import { narrate, print } from './core/output.ts';
import { command } from './core/program.ts';

// Where nothing is offered, each shell falls back on its own completion of file names.
const SCRIPTS = {
  bash: [
    `_sakmp() { COMPREPLY=($(sakmp complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)); }`,
    'complete -o default -F _sakmp sakmp',
  ],
  zsh: [
    `_sakmp() { compadd -- $(sakmp complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null) || _files; }`,
    'compdef _sakmp sakmp',
  ],
  fish: [`complete -c sakmp -a '(set -l last (commandline -ct); sakmp complete -- (commandline -opc)[2..] "$last")'`],
};

/** The commands, options or choices that can follow `words`. */
function offers(program: Command, words: readonly string[], last: string): readonly string[] {
  const [help, path] = [program.createHelp(), [program]];
  let current = program;
  for (const word of words) {
    current = current.commands.find((child) => [child.name(), ...child.aliases()].includes(word)) ?? current;
    if (!path.includes(current)) path.push(current);
  }
  const options = path.flatMap((each) => help.visibleOptions(each));
  const awaiting = options.find(
    ({ long, short, required }) => required && words.length > 0 && [long, short].includes(words.at(-1)),
  );
  if (awaiting) return awaiting.argChoices ?? [];
  if (last.startsWith('-')) return [...new Set(options.flatMap(({ long }) => long ?? []))];
  return current.registeredArguments[0]?.argChoices ?? help.visibleCommands(current).map((child) => child.name());
}

/** `sakmp completion`, and the hidden `sakmp complete` that its scripts call. */
export function addCompletion(program: Command): void {
  const summary = 'print the script that completes commands and options in a shell';
  command(program, 'completion', summary, 'eval "$(sakmp completion bash)"', 'sakmp completion fish | source')
    .addArgument(new Argument('<shell>', 'the shell to print the script for').choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS) => print({ script: SCRIPTS[shell].join('\n') }, ...SCRIPTS[shell]));

  program
    .command('complete [words...]', { hidden: true })
    .addHelpText('after', '\nExample:\n  sakmp complete -- revoke --rea')
    .action((words: string[]) => {
      const last = words.at(-1) ?? '';
      narrate(...offers(program, words.slice(0, -1), last).filter((offer) => offer.startsWith(last)));
    });
}
