import type { Command } from 'commander';
import type { ParameterList, ParameterRequest } from '../../../protocol/api/parameters.ts';
import { wholeNumber } from '../core/arguments.ts';
import { operator } from '../core/connection.ts';
import { noteOption } from '../core/options.ts';
import { hint, print, table } from '../core/output.ts';
import { command } from '../core/program.ts';

function printSets(list: ParameterList): void {
  const rows = list.items.map(({ epoch, m, planes, grid, num, minNum, maxNum, minTriples, created }) =>
    [epoch, m, planes, grid, num, `${minNum}–${maxNum}`, minTriples, created].map(String),
  );
  print(list, ...table([['SET', 'M', 'PLANES', 'GRID', 'NUM', 'NUM RANGE', 'MIN TRIPLES', 'CREATED'], ...rows]));
}

/** `sakmp parameters`, with `show`, `rotate` and `retire`. */
export function addParameters(program: Command): void {
  const example = 'sakmp parameters rotate --planes 12';
  const sets = command(program, 'parameters', "show or rotate the key pool's parameters", 'sakmp parameters', example);
  const number = wholeNumber(1);

  command(sets, { usage: 'show', isDefault: true }, 'list the parameter sets in force', 'sakmp parameters show').action(
    async () => printSets(await operator().parameters()),
  );

  command(sets, 'rotate', 'add a parameter set with new planes; options that you leave out keep their values', example)
    .option('--m <prime>', 'the prime modulus: the side of the three-dimensional grid in which the planes lie', number)
    .option('--planes <count>', 'how many planes; N planes give a pool of N(N−1)(N−2) keys', number)
    .option('--grid <size>', 'the side of the cells that positions are rounded to, in 10⁻⁷ degrees', number)
    .option('--num <number>', 'the default length of the hash chains that keys are taken from', number)
    .option('--min-num <number>', 'the shortest hash chains that a calling device may choose', number)
    .option('--max-num <number>', 'the longest hash chains that a calling device may choose', number)
    .option(
      '--min-triples <count>',
      'the fewest triples of planes that a calling device may choose; each gives six keys',
      number,
    )
    .addOption(noteOption())
    .action(async (choice: Omit<ParameterRequest, 'epoch'>) => {
      const rta = operator();
      const epoch = ((await rta.parameters()).items[0]?.epoch ?? 0) + 1;
      printSets(await rta.rotateParameters({ ...choice, epoch }));
      hint('Older sets stay in force. Once devices have synced, end each with "sakmp parameters retire SET".');
    });

  command(
    sets,
    'retire',
    'withdraw an older parameter set; devices that hold no later one must then sync',
    'sakmp parameters retire 1',
  )
    .argument('<set>', "the set's number", number)
    .addOption(noteOption())
    .action(async (epoch: number, request: { note?: string }) => {
      printSets(await operator().retireParameters(epoch, request));
    });
}
