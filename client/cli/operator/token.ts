import { type Command, Option } from 'commander';
import type { IssuedToken, ListedToken, TokenQuery, TokenRequest } from '../../../protocol/api/devices.ts';
import { TOKEN_STATUSES } from '../../../protocol/api/terms.ts';
import { KINDS, parseId } from '../../../protocol/core/ids.ts';
import { MAX_LIST_ROWS } from '../../operator/fleet/limits.ts';
import { DESCRIBING } from '../../operator/fleet/row-details.ts';
import { position, seconds, wholeNumber } from '../core/arguments.ts';
import { operator } from '../core/connection.ts';
import { noteOption } from '../core/options.ts';
import { hint, print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { readingOptions } from '../fleet/input.ts';
import { rowOptions } from '../fleet/report.ts';
import { type BatchFlags, createTokens } from '../fleet/tokens.ts';
import { type PagingOptions, printList, withNewestFirst } from './pages.ts';

interface Common {
  readonly expires?: number;
  readonly note?: string;
}

type CreateOptions = Common &
  Pick<TokenRequest, 'kind' | 'label' | 'vin' | 'plate'> & { at?: TokenRequest['position'] };

function expiresOption(): Option {
  return new Option('--expires <time>', 'how long the token can be used, such as 15m or 7d (default: 1d)').argParser(
    seconds,
  );
}

function printToken(issued: IssuedToken): void {
  print(issued, issued.token);
  const purpose = issued.id
    ? `gives ${issued.id} a new key`
    : `enrols one ${issued.kind === 'rsu' ? 'RSU' : 'vehicle'}`;
  hint(`Token ${issued.number} ${purpose} until ${issued.expires}: sakmp enrol --token TOKEN --dir NEW_FOLDER`);
}

function tokenRow({ number, kind, status, id, expires, issuer, plate, label }: ListedToken): string[] {
  return [String(number), kind, status, id ?? '', expires, issuer, plate ?? '', label ?? ''];
}

/** `sakmp token`, with `create`, `list` and `cancel`. */
export function addToken(program: Command): void {
  const example = 'sakmp token create --kind vehicle --label "Bus 12" --plate SBS1234A';
  const token = command(program, 'token', 'manage enrolment tokens', example);

  const details = ['vin', 'plate', 'at'];
  const batchOptions = [
    new Option('-o, --output <file>', 'with --count or --from: a new .csv file for the tokens'),
    ...rowOptions(),
    ...readingOptions(DESCRIBING),
  ];
  const create = command(
    token,
    'create',
    'make a one-time enrolment token, or many',
    example,
    'sakmp token create --kind vehicle --count 500 --expires 30d > tokens.txt',
    'sakmp token create --kind vehicle --from line-3.xlsx --output tokens.csv',
  )
    .addOption(
      new Option('--kind <kind>', 'the kind of device that the token enrols').choices(KINDS).makeOptionMandatory(),
    )
    .option('--label <text>', 'a name for the device')
    .option('--vin <text>', "the vehicle's identification number")
    .option('--plate <text>', "the vehicle's number plate")
    .option('--at <lat,lon>', 'where the device stands', position)
    .addOption(expiresOption())
    .addOption(noteOption())
    .addOption(
      new Option('--count <number>', 'make this many tokens, and print one on each line')
        .argParser(wholeNumber(1, MAX_LIST_ROWS))
        .conflicts(details),
    )
    .addOption(
      new Option(
        '--from <file>',
        'make a token for each row of a file of labels, VINs, plates or positions; - is standard input',
      ).conflicts([...details, 'label', 'count']),
    );
  for (const option of batchOptions) create.addOption(option);
  create.action(async (flags: CreateOptions & BatchFlags) => {
    const { kind, label, vin, plate, at, expires, note } = flags;
    const request = { kind, label, vin, plate, position: at, expiresInSeconds: expires, note };
    if (flags.count !== undefined || flags.from !== undefined) return createTokens(request, flags);
    const stray = batchOptions.find((option) => option.attributeName() in flags);
    if (stray) create.error(`${stray.long} goes with --count or --from`);
    printToken(await operator().createToken(request));
  });

  withNewestFirst(command(token, 'list', 'list enrolment tokens, newest first', 'sakmp token list --status all'))
    .addOption(
      new Option('--status <status>', 'only tokens with this status')
        .choices([...TOKEN_STATUSES, 'all'])
        .default('unused'),
    )
    .action(async ({ status, before: start, ...paging }: Omit<TokenQuery, 'limit'> & PagingOptions) => {
      const client = operator();
      await printList(
        {
          flag: '--before',
          start,
          page: (before, limit) => client.tokens({ status, before, limit }),
          headings: ['Token', 'Kind', 'Status', 'Device', 'Expires', 'Issuer', 'Plate', 'Label'],
          row: tokenRow,
          empty: 'No tokens match.',
        },
        paging,
      );
    });

  command(token, 'cancel', 'void a token that has not been used', 'sakmp token cancel 7 --note "sent by mistake"')
    .argument('<number>', "the token's number", wholeNumber(1))
    .addOption(noteOption())
    .action(async (number: number, { note }: Common) => {
      print(await operator().cancelToken(number, { note }), `Token ${number} is cancelled.`);
    });
}

/** `sakmp reregister`. */
export function addReregister(program: Command): void {
  const summary = 'make a token that gives a device a new key under the same ID';
  command(program, 'reregister <id>', summary, 'sakmp reregister V-12 --note "unit replaced"')
    .addOption(expiresOption())
    .addOption(noteOption())
    .action(async (text: string, { expires, note }: Common) => {
      const id = parseId(text);
      printToken(await operator().reregister(id, { expiresInSeconds: expires, note }));
    });
}
