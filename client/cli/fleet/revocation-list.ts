import type { RevocationReason } from '../../../protocol/api/terms.ts';
import { checkRevocations, type RevocationReport } from '../../operator/fleet/revocation.ts';
import { parseRevocationList, type RevocationList } from '../../operator/fleet/revocation-list.ts';
import { operator } from '../connection.ts';
import { NATIVE_KEYS, openInput } from './input.ts';
import { withProgress } from './progress.ts';
import { counted, printReport, type RowOptions } from './report.ts';

/** Reads the list in `file`, where `-` is standard input. */
export async function readRevocationList(file: string): Promise<RevocationList> {
  return parseRevocationList((await openInput(file)).bytes, NATIVE_KEYS);
}

/** The options of `sakmp revoke --from`. */
export interface RevokeFromOptions extends RowOptions {
  readonly reason: RevocationReason;
  readonly note?: string;
}

/** Runs once devices are revoked, and gives members for the printed object and lines for people. */
export type FollowUp = (
  versions: RevocationReport['versions'],
  done: string,
) => Promise<{ members: object; lines: string[] }>;

/** Resolves a list, revokes its devices and prints the outcome. Bad rows that stop it make the command fail. */
export async function revokeFrom(list: RevocationList, options: RevokeFromOptions, followUp?: FollowUp): Promise<void> {
  const checked = await withProgress('Checking', undefined, ({ onRetry }) =>
    checkRevocations(operator(), list, { onRetry }),
  );
  const { devices } = checked;
  const report = await withProgress('Revoking', devices.length, ({ update, onRetry }) =>
    checked.run({ ...options, onRetry, onProgress: update }),
  );
  const { revoked, unchanged, rejected, versions } = report;
  if (rejected > 0 && !options.skipBadRows) {
    const remedy = 'Correct the list, or add --skip-bad-rows to revoke the rest.';
    return printReport(report, [], `Nothing was revoked, because of ${counted(rejected, 'bad row')}. ${remedy}`);
  }
  const done =
    `${options.dryRun ? 'Would revoke' : 'Revoked'} ${counted(revoked, 'device')}; ` +
    `${unchanged} already out of service, ${rejected} rejected.`;
  const named = options.dryRun
    ? devices.map(({ id, status, plate, vin, label }) => [id, status, plate, vin, label].filter(Boolean).join('  '))
    : [];
  const after = options.dryRun ? undefined : await followUp?.(versions, done);
  const outcome = { ...report, ids: devices.map(({ id }) => id), ...after?.members };
  printReport(outcome, [...named, done, ...(after?.lines ?? [])]);
}
