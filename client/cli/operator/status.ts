import type { Command } from 'commander';
import type { Overview } from '../../../protocol/api/status.ts';
import { DIRECTORY_NAMES } from '../../../protocol/api/terms.ts';
import { operator } from '../core/connection.ts';
import { print, table } from '../core/output.ts';
import { command } from '../core/program.ts';

function directoryLines(overview: Overview): string[] {
  const rows = Object.values(DIRECTORY_NAMES).map((name) => {
    const { active, suspended = 0, revoked, retired, version, signed, keyEpoch } = overview[name];
    return [name, active, suspended, revoked, retired, version, keyEpoch ?? '', signed ?? 'never'].map(String);
  });
  return table([['Directory', 'Active', 'Suspended', 'Revoked', 'Retired', 'Version', 'Key epoch', 'Signed'], ...rows]);
}

function attentionLines({ feed, openReports, warnings }: Overview): string[] {
  const which = feed && feed.lagging + feed.offline > 0 ? ' See which with "sakmp lag".' : '';
  return [
    ...(feed ? [`RSUs: ${feed.online} online, ${feed.lagging} lagging, ${feed.offline} offline.${which}`] : []),
    ...(openReports > 0 ? [`Open reports: ${openReports}. Review them with "sakmp reports".`] : []),
    ...warnings.map(({ message }) => `Warning: ${message}`),
  ];
}

function revocationLines({ recentRevocations }: Overview): string[] {
  const rows = recentRevocations.map(({ id, time, actor, action = 'revoke', reason, milliseconds, label }) => {
    return [id, action, time, actor, reason, milliseconds === null ? '' : `${milliseconds} ms`, label ?? ''];
  });
  return rows.length > 0
    ? ['', ...table([['Out of service', 'Action', 'Time', 'By', 'Reason', 'Spread in', 'Label'], ...rows])]
    : [];
}

/** `sakmp status`. */
export function addStatus(program: Command): void {
  const summary = "show counts, versions, the RSUs' state, recent revocations and warnings";
  command(program, 'status', summary, 'sakmp status --json').action(async () => {
    const overview = await operator().overview();
    print(
      overview,
      `Authority ${overview.authority}`,
      `Online key of epoch ${overview.onlineKey.epoch}, valid until ${overview.onlineKey.expires}`,
      ...(overview.hubsKeyEpoch ? [`The hubs' heads are of epoch ${overview.hubsKeyEpoch}`] : []),
      '',
      ...directoryLines(overview),
      ...revocationLines(overview),
      '',
      ...attentionLines(overview),
    );
  });
}
