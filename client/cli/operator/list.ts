import { type Command, Option } from 'commander';
import type { Device, DeviceQuery } from '../../../protocol/api/devices.ts';
import { MAX_PAGE_ROWS } from '../../../protocol/api/limits.ts';
import type { RsuStanding } from '../../../protocol/api/status.ts';
import { DEVICE_STATUSES, FEED_ENDINGS, type FeedEnding, RSU_STATES } from '../../../protocol/api/terms.ts';
import { type DeviceId, KINDS, parseId } from '../../../protocol/core/ids.ts';
import { operator } from '../core/connection.ts';
import { SHOWN_FINGERPRINT_DIGITS } from '../core/limits.ts';
import { hint, table } from '../core/output.ts';
import { command } from '../core/program.ts';
import { type PagingOptions, printList, withPaging } from './pages.ts';

// The label comes last, so that nothing in it can pass for another column.
const DEVICE_HEADINGS = ['ID', 'Status', 'Fingerprint', 'Plate', 'VIN', 'Label'];

function deviceRow({ id, status, fingerprint, plate, vin, label }: Device): string[] {
  return [id, status, fingerprint.slice(0, SHOWN_FINGERPRINT_DIGITS), plate ?? '', vin ?? '', label ?? ''];
}

/** Devices as aligned lines. */
export function deviceTable(devices: readonly Device[]): string[] {
  return table([DEVICE_HEADINGS, ...devices.map(deviceRow)]);
}

/** A position as `--at` takes it. */
export function positionText(position: Device['position']): string {
  return position ? `${position.lat},${position.lon}` : '';
}

/** `sakmp list`. */
export function addList(program: Command): void {
  const examples = ['sakmp list --kind vehicle --search "sbs 1234"', 'sakmp list --status revoked --all'] as const;
  withPaging(
    command(program, 'list', 'list or search vehicles and RSUs', ...examples)
      .addOption(new Option('--kind <kind>', 'only this kind').choices(KINDS))
      .addOption(new Option('--status <status>', 'only those with this status').choices(DEVICE_STATUSES))
      .option(
        '--search <text>',
        'search for an ID, label, VIN, plate, fingerprint or public key, ignoring case, spaces and dashes',
      )
      .option('--after <next>', 'continue an earlier list, from the cursor that it printed'),
  ).action(async ({ kind, status, search, after: start, ...paging }: Omit<DeviceQuery, 'limit'> & PagingOptions) => {
    const client = operator();
    let prefixOnly = false;
    const page = async (
      after: string | undefined,
      limit: number,
    ): Promise<{ items: Device[]; next: string | null }> => {
      const found = await client.devices({ kind, status, search, after, limit });
      prefixOnly ||= found.prefixOnly;
      return found;
    };
    const shape = { headings: DEVICE_HEADINGS, row: deviceRow, empty: 'No devices match.' };
    await printList({ flag: '--after', start, page, ...shape }, paging);
    if (kind === 'rsu') hint('An active RSU may be offline. For connections: sakmp lag --state offline');
    if (prefixOnly) hint('In a fleet this large, older devices are found by how a label, VIN or plate starts.');
  });
}

function standingRow(rsu: RsuStanding): string[] {
  const { id, state, connection, versionsBehind, lagSeconds, acknowledged, position, label } = rsu;
  const link = [connection?.since, connection?.ended, connection?.software].map((cell) => cell ?? '');
  const lag = lagSeconds === null ? '' : `${lagSeconds.toFixed(1)} s`;
  return [
    id,
    state,
    `${versionsBehind ?? ''}`,
    lag,
    acknowledged ?? 'never',
    ...link,
    positionText(position),
    label ?? '',
  ];
}

interface LagFilter {
  readonly state?: RsuStanding['state'];
  readonly ended?: FeedEnding;
  readonly software?: string;
}

/** `sakmp lag`. */
export function addLag(program: Command): void {
  withPaging(
    command(program, 'lag', "list the active RSUs' connections, lag and positions", 'sakmp lag --state offline --all')
      .addOption(new Option('--state <state>', 'only RSUs in this state').choices(RSU_STATES))
      .addOption(
        new Option('--ended <why>', 'only RSUs whose last connection ended for this reason').choices(FEED_ENDINGS),
      )
      .option('--software <version>', 'only those that run this version of sakmp, or "unknown"')
      .option('--from <id>', 'start at this RSU', parseId),
  ).action(async ({ state, ended, software, from, ...paging }: LagFilter & { from?: DeviceId } & PagingOptions) => {
    const client = operator();
    const matches = ({ state: its, connection }: RsuStanding): boolean =>
      (!state || its === state) &&
      (!ended || connection?.ended === ended) &&
      (!software || (connection?.software ?? 'unknown') === software);
    await printList<RsuStanding, DeviceId>(
      {
        flag: '--from',
        start: from,
        async page(first, limit) {
          // The RTA pages by ID and does not filter, so a whole page is fetched and cut here.
          const { items, next } = await client.rsus({
            from: first,
            limit: state || ended || software ? MAX_PAGE_ROWS : limit,
          });
          const matching = items.filter(matches);
          return { items: matching.slice(0, limit), next: (matching[limit]?.id ?? next) as DeviceId | null };
        },
        headings: ['ID', 'State', 'Behind', 'Lag', 'Acknowledged', 'Since', 'Ended', 'Software', 'Position', 'Label'],
        row: standingRow,
        empty: 'No RSUs match.',
      },
      paging,
    );
  });
}
