import type { Command } from 'commander';
import { InvalidArgumentError } from 'commander';
import { MAX_POLICY_RSUS } from '../../../protocol/api/limits.ts';
import type { ExplainedPolicy } from '../../../protocol/api/reports.ts';
import { DAY, SECOND } from '../../../protocol/core/limits.ts';
import { RENEWAL_PERIOD } from '../../../protocol/enrolment/schedule.ts';
import { duration, seconds, wholeNumber } from '../core/arguments.ts';
import { operator } from '../core/connection.ts';
import { noteOption } from '../core/options.ts';
import { print } from '../core/output.ts';
import { command } from '../core/program.ts';

interface ThresholdOptions {
  readonly rsus: number;
  readonly window: number;
  readonly countUnbacked?: boolean;
  readonly note?: string;
}

function renewalPeriod(text: string): number {
  if (duration(text) >= RENEWAL_PERIOD.least && duration(text) <= RENEWAL_PERIOD.most) return seconds(text);
  throw new InvalidArgumentError('Give a time from 1m to 366d.');
}

function printPolicy(policy: ExplainedPolicy): void {
  const rule =
    policy.mode === 'review'
      ? 'an operator decides on each report.'
      : `a vehicle is revoked once ${policy.rsus} RSU(s) report it within ${policy.windowSeconds} s, ` +
        `${policy.countUnbacked ? 'whether or not' : 'if'} its own signature backs the reports.`;
  print(policy, `Policy ${policy.mode}: ${rule}`, `Risk: ${policy.risk}`);
}

/** `sakmp policy`, with `show`, `review`, `threshold` and `anchors`. */
export function addPolicy(program: Command): void {
  const example = 'sakmp policy threshold --rsus 3 --window 10m';
  const policy = command(
    program,
    'policy',
    'show or set whether reports revoke a vehicle automatically, and the rules for anchors (keys in hardware)',
    'sakmp policy',
    example,
  );

  command(policy, { usage: 'show', isDefault: true }, 'show the policy and what it risks', 'sakmp policy show').action(
    async () => printPolicy(await operator().policy()),
  );

  command(policy, 'review', 'leave every report to an operator', 'sakmp policy review')
    .addOption(noteOption())
    .action(async ({ note }: { note?: string }) => printPolicy(await operator().setPolicy({ mode: 'review', note })));

  command(policy, 'threshold', 'revoke a vehicle that enough RSUs report', example)
    .requiredOption(
      '--rsus <count>',
      'how many different RSUs must report the vehicle',
      wholeNumber(1, MAX_POLICY_RSUS),
    )
    .requiredOption('--window <time>', 'the period in which those reports must fall, such as 10m', seconds)
    .option('--count-unbacked', "also count reports without the vehicle's signature, which any stranger can cause")
    .addOption(noteOption())
    .action(async ({ window, ...rest }: ThresholdOptions) => {
      printPolicy(await operator().setPolicy({ mode: 'threshold', windowSeconds: window, ...rest }));
    });

  command(
    policy,
    'anchors',
    'show or set whether new devices need an anchor, and how often keys are renewed',
    'sakmp policy anchors --require --renew-every 30d',
  )
    .option('--require', 'refuse new devices that have no anchor')
    .option('--no-require', 'accept new devices without an anchor too')
    .option(
      '--renew-every <time>',
      'how often a device with an anchor renews its key, from 1m to 366d; devices learn of a change within an hour',
      renewalPeriod,
    )
    .addOption(noteOption())
    .action(
      async ({ require: required, renewEvery, note }: { require?: boolean; renewEvery?: number; note?: string }) => {
        const rta = operator();
        const isChange = required !== undefined || renewEvery !== undefined;
        const set = await (isChange
          ? rta.setAnchorPolicy({ required, renewalSeconds: renewEvery, note })
          : rta.anchorPolicy());
        const days = (set.renewalSeconds * SECOND) / DAY;
        print(
          set,
          `New devices ${set.required ? 'need an anchor' : 'may come without an anchor'}.`,
          `Anchors renew keys every ${Number.isInteger(days) ? `${days} d` : `${set.renewalSeconds} s`}.`,
        );
      },
    );
}
