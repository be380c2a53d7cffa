import { type Command, Option } from 'commander';
import type { AuditEntry, AuditQuery } from '../../../protocol/api/audit.ts';
import { AUDIT_ACTIONS } from '../../../protocol/api/terms.ts';
import { parseId } from '../../../protocol/core/ids.ts';
import { moment } from '../core/arguments.ts';
import { operator } from '../core/connection.ts';
import { command } from '../core/program.ts';
import { type PagingOptions, printList, withNewestFirst } from './pages.ts';

/** The headings over {@link entryRow}. */
export const ENTRY_HEADINGS = ['Entry', 'Time', 'Who', 'Action', 'Device', 'Plate', 'What and why'];

/** An audit entry as a row of a table. */
export function entryRow({
  id,
  time,
  actor,
  action,
  device,
  plate,
  count,
  detail,
  reason,
  note,
}: AuditEntry): string[] {
  const subject = count === null ? (device ?? '') : `${count} from ${device}`;
  return [String(id), time, actor, action, subject, plate ?? '', [detail, reason, note].filter(Boolean).join('; ')];
}

/** `sakmp log`. */
export function addLog(program: Command): void {
  withNewestFirst(
    command(
      program,
      'log',
      'show who changed what, when and why',
      'sakmp log --actor alice --since 2026-03-01',
      'sakmp log --since 12h',
    )
      .option('--device <id>', "only this device's history", parseId)
      .option('--actor <name>', 'only what this operator did')
      .addOption(new Option('--action <action>', 'only this kind of change').choices(AUDIT_ACTIONS))
      .option('--since <time>', 'from this date or time on, in ISO 8601, or from this long ago, such as 12h', moment)
      .option('--until <time>', 'before this date or time, or until this long ago', moment),
  ).action(async ({ before: start, limit, all, ...filters }: Omit<AuditQuery, 'limit'> & PagingOptions) => {
    const client = operator();
    await printList(
      {
        flag: '--before',
        start,
        page: (before, most) => client.audit({ ...filters, before, limit: most }),
        headings: ENTRY_HEADINGS,
        row: entryRow,
        empty: 'No entries match.',
      },
      { limit, all },
    );
  });
}
