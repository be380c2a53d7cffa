import type { Command } from 'commander';
import type { FiledPseudonym, PseudonymPage } from '../../../protocol/api/pseudonyms.ts';
import { fromText } from '../../../protocol/core/text.ts';
import { parsePseudonym } from '../../../protocol/pass/names.ts';
import { operator } from '../core/connection.ts';
import { print } from '../core/output.ts';
import { command } from '../core/program.ts';
import type { PagingOptions } from './pages.ts';
import { printList, withNewestFirst } from './pages.ts';

const HEADINGS = ['Pseudonym', 'Reporter', 'Time', 'Said'];
const SHOWN_BYTES = 48;

function rowOf({ pseudonym, reporter, time, payload }: FiledPseudonym): string[] {
  return [pseudonym, reporter, time, new TextDecoder().decode(fromText(payload, 'payload').subarray(0, SHOWN_BYTES))];
}

/** `sakmp pseudonyms`. */
export function addPseudonyms(program: Command): void {
  withNewestFirst(
    command(program, 'pseudonyms', 'list the pseudonyms that RSUs have reported', 'sakmp pseudonyms'),
  ).action(async ({ before: start, ...paging }: { before?: number } & PagingOptions) => {
    const client = operator();
    const page = (before: number | undefined, limit: number): Promise<PseudonymPage> =>
      client.pseudonyms({ before, limit });
    await printList(
      { flag: '--before', start, page, headings: HEADINGS, row: rowOf, empty: 'No pseudonym has been reported.' },
      paging,
    );
  });
}

/** `sakmp resolve`. */
export function addResolve(program: Command): void {
  command(
    program,
    'resolve',
    'name the vehicle behind a reported pseudonym; for admins, and audited',
    'sakmp resolve P-5c1e0f6b2a7d4c3e9f8a1b2c3d4e5f60 --reason "false brake warnings, case 114"',
  )
    .argument('<pseudonym>', 'the pseudonym, as "sakmp pseudonyms" lists it')
    .requiredOption('--reason <text>', 'why you need to know, for the audit log')
    .action(async (text: string, { reason }: { reason: string }) => {
      const resolution = await operator().resolvePseudonym(parsePseudonym(text), { reason });
      const { pseudonym, device, hasChanged } = resolution;
      print(
        resolution,
        `${pseudonym} was ${device.id}${device.plate ? ` (${device.plate})` : ''}, which is ${device.status}.`,
        ...(hasChanged
          ? [
              `Its key or status has changed, so another may have held that pass. See "sakmp log --device ${device.id}".`,
            ]
          : []),
      );
    });
}
