import { type Command, Option } from 'commander';
import type { IssuedOperatorToken, Operator, OperatorToken } from '../../../protocol/api/operators.ts';
import { ROLES, type Role } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { seconds, wholeNumber } from '../core/arguments.ts';
import { operator } from '../core/connection.ts';
import { noteOption } from '../core/options.ts';
import { hint, print, quoted, table } from '../core/output.ts';
import { command } from '../core/program.ts';
import { type PagingOptions, printList, withNewestFirst } from './pages.ts';

interface Options {
  readonly role?: Role;
  readonly email?: string;
  readonly label?: string;
  readonly expires?: number;
  readonly note?: string;
}

function roleOption(): Option {
  const meaning = 'a viewer reads; an operator also changes devices; an admin also manages operators and the policy';
  return new Option('--role <role>', meaning).choices(ROLES);
}

function expiresOption(): Option {
  return new Option('--expires <time>', 'how long the token lasts, up to 366d (default: 90d)').argParser(seconds);
}

function describe({ name, role, email }: Operator): string {
  return `${name} has the role ${role}${email ? `, and is ${email} to Cloudflare Access` : ''}.`;
}

function printToken(result: object, { token, number, operator: name, expires }: IssuedOperatorToken): void {
  print(result, token);
  hint(`This is token ${number}, for ${name}'s SAKMP_TOKEN until ${expires}. It is not shown again.`);
}

function tokenRow({ number, operator: name, status, expires, issuer, label }: OperatorToken): string[] {
  return [String(number), name, status, expires, issuer, label ?? ''];
}

function addTokens(operators: Command): void {
  const example = 'sakmp operators tokens create alice --label laptop --expires 30d';
  const tokens = command(operators, 'tokens', "manage operators' tokens", example);

  withNewestFirst(
    command(tokens, { usage: 'list [name]', isDefault: true }, 'list tokens', 'sakmp operators tokens list alice'),
  ).action(async (name: string | undefined, { before: start, ...paging }: { before?: number } & PagingOptions) => {
    const client = operator();
    await printList(
      {
        flag: '--before',
        start,
        page: (before, limit) => client.operatorTokens({ operator: name, before, limit }),
        headings: ['Token', 'Operator', 'Status', 'Expires', 'Issuer', 'Label'],
        row: tokenRow,
        empty: 'No tokens match.',
      },
      paging,
    );
  });

  command(tokens, 'create <name>', 'make a token for an operator', example)
    .option('--label <text>', 'a name that says what the token is for')
    .addOption(expiresOption())
    .addOption(noteOption())
    .action(async (name: string, { label, expires, note }: Options) => {
      const issued = await operator().createOperatorToken(name, { label, expiresInSeconds: expires, note });
      printToken(issued, issued);
    });

  command(tokens, 'revoke', 'revoke a token and end its sessions', 'sakmp operators tokens revoke 3')
    .argument('<number>', "the token's number", wholeNumber(1))
    .addOption(noteOption())
    .action(async (number: number, { note }: Options) => {
      const revoked = await operator().revokeOperatorToken(number, { note });
      print(revoked, `Token ${number} of ${revoked.operator} is revoked.`);
    });
}

async function add(
  name: string,
  { role, email, expires, note, token }: Options & { role: Role; token: boolean },
): Promise<void> {
  const client = operator();
  const added = await client.addOperator({ name, role, email, note });
  if (!token) return print(added, describe(added));
  const issued = await client.createOperatorToken(name, { expiresInSeconds: expires, note }).catch((error: unknown) => {
    if (!(error instanceof SakmpError)) throw error;
    const remedy = `Then run "sakmp operators tokens create ${quoted(added.name)}".`;
    throw new SakmpError(error.code, `${added.name} was added, but got no token. ${error.message} ${remedy}`);
  });
  hint(describe(added));
  printToken({ ...added, token: issued.token, number: issued.number, expires: issued.expires }, issued);
}

/** `sakmp operators`, with `list`, `add`, `set`, `remove` and `tokens`. */
export function addOperators(program: Command): void {
  const example = 'sakmp operators add alice --role admin';
  const operators = command(program, 'operators', 'manage named operators and their tokens', example);

  command(operators, { usage: 'list', isDefault: true }, 'list the operators', 'sakmp operators list').action(
    async () => {
      const list = await operator().operators();
      const rows = list.items.map(({ name, role, created, email }) => [name, role, created, email ?? '']);
      const none = `There are no operators yet. Add the first: ${example}`;
      print(list, ...(rows.length > 0 ? table([['Name', 'Role', 'Added', 'Email'], ...rows]) : [none]));
    },
  );

  command(operators, 'add <name>', 'add an operator and print their first token', example)
    .addOption(roleOption().makeOptionMandatory())
    .option('--email <address>', 'the address with which the operator signs in to Cloudflare Access')
    .option('--no-token', 'make no token, as for someone who only comes through Access')
    .addOption(expiresOption())
    .addOption(noteOption())
    .action(add);

  const set = command(
    operators,
    'set <name>',
    'change a role or email address',
    'sakmp operators set bob --role viewer',
  )
    .addOption(roleOption())
    .option(
      '--email <address>',
      'the address with which the operator signs in to Cloudflare Access; an empty one removes it',
    )
    .addOption(noteOption());
  set.action(async (name: string, { role, email, note }: Options) => {
    if (role === undefined && email === undefined) set.error('give --role or --email');
    const changed = await operator().changeOperator(name, { role, email: email === '' ? null : email, note });
    print(changed, describe(changed));
  });

  command(
    operators,
    'remove <name>',
    'remove an operator, with their tokens and sessions',
    'sakmp operators remove bob',
  )
    .addOption(noteOption())
    .action(async (name: string, { note }: Options) => {
      const removed = await operator().removeOperator(name, { note });
      print(removed, `${removed.name} is removed. Enrolment tokens that they made still work: see "sakmp token list".`);
    });

  addTokens(operators);
}
