import type { Revocations } from '../../../../protocol/api/bulk.ts';
import type { Device } from '../../../../protocol/api/devices.ts';
import { echo, Fault, PRIVATE_KEY } from '../../../../protocol/api/keys/fault.ts';
import { MAX_REVOCATION_IDS } from '../../../../protocol/api/limits.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../../protocol/core/ids.ts';
import { MAX_NAMED_COLUMNS } from '../limits.ts';
import type { FileLocation } from '../problems.ts';
import { type JobOptions, retrying } from '../retry.ts';
import type { DeviceList, Entry, Identifiers } from './list-file.ts';
import { type LookupApi, lookUpAll, slices } from './look-up.ts';
import { type Match, match, termsOf } from './match.ts';

/** What can be done to the devices of a list. */
export interface ListAction {
  /** Such as `revoke`, `revoking` and `revoked`. */
  readonly words: { readonly verb: string; readonly doing: string; readonly done: string };
  /** What a device is that needs no change, such as `already out of service`. */
  readonly already: string;
  /** The values of a status column that plainly call for it. Any other stops the list. */
  readonly statuses: RegExp;
  changes(device: Device): boolean;
}

/** Does an action to some devices, all or none, if they still have these keys. It is safe to repeat. */
export type Apply = (devices: { ids: string[]; fingerprints: Record<string, string> }) => Promise<Revocations>;

/** A row of a list, and what it stands for. `blank` has only placeholders; `skipped` was left out by a person's choice. */
export type ListRow = FileLocation & { readonly input: string } & (Match | { readonly verdict: 'blank' | 'skipped' });

/** How to resolve a list. */
export interface ResolveOptions extends JobOptions {
  /** Only devices of this kind are meant. */
  readonly kind?: Kind | undefined;
  /** Only rows with one of these statuses count. */
  readonly statuses?: readonly string[] | undefined;
}

/** Tells the rows that count. A status that says otherwise, such as "recovered", must never be passed over. */
function statusFilter(
  { entries, statusHeading }: DeviceList,
  action: ListAction,
  asked: readonly string[],
): (entry: Entry) => boolean {
  const statusOf = ({ status = '' }: Pick<Entry, 'status'>): string => status.trim().toLowerCase() || 'empty';
  const counts = new Map<string, number>();
  for (const entry of entries) {
    if (!(entry.identifiers instanceof Fault)) counts.set(statusOf(entry), (counts.get(statusOf(entry)) ?? 0) + 1);
  }
  const values = [...counts].slice(0, MAX_NAMED_COLUMNS).map(([status, count]) => `${echo(status)} (${count})`);
  const said = `The column ${echo(statusHeading ?? '')} says ${values.join(', ')}.`;
  if (asked.length > 0) {
    if (!statusHeading)
      throw new SakmpError('missing-column', 'This list has no status column. Name it (--column status=HEADING).');
    const wanted = new Set(asked.map((status) => statusOf({ status })));
    if (![...wanted].some((status) => counts.has(status)))
      throw new SakmpError('not-found', `No row has that status. ${said}`);
    return (entry) => entry.identifiers instanceof Fault || wanted.has(statusOf(entry));
  }
  const isPlain = [...counts.keys()].every((status) => action.statuses.test(status));
  if (isPlain || (counts.size === 1 && counts.has('empty'))) return () => true;
  const remedy = `Say which rows to ${action.words.verb} (--status VALUE), or that the column means nothing (--column status=).`;
  throw new SakmpError('ambiguous', `${said} Nothing was ${action.words.done}. ${remedy}`);
}

/** Finds what each row of a list stands for. Nothing changes. */
export async function resolveList(
  api: LookupApi,
  list: DeviceList,
  action: ListAction,
  options: ResolveOptions = {},
): Promise<ListRow[]> {
  const retry = retrying(options);
  const counts = statusFilter(list, action, options.statuses ?? []);
  const all = list.entries
    .filter(counts)
    .flatMap(({ identifiers }) => (identifiers && !(identifiers instanceof Fault) ? [identifiers] : []));
  // A private key looks like a fingerprint. Asking for its public half first keeps a device's own from being sent.
  const halves = await lookUpAll(
    api,
    retry,
    all.flatMap(({ ifPrivate }) => ifPrivate ?? []),
  );
  const isPrivate = ({ ifPrivate }: Identifiers): boolean =>
    ifPrivate !== undefined && halves.get(ifPrivate)?.outcome !== 'unknown';
  const found = await lookUpAll(api, retry, all.filter((identifiers) => !isPrivate(identifiers)).flatMap(termsOf));
  return list.entries.map((entry): ListRow => {
    const { row, line, input, identifiers } = entry;
    const place = { row, line, input };
    if (!counts(entry)) return { ...place, verdict: 'skipped' };
    if (!identifiers) return { ...place, verdict: 'blank' };
    if (identifiers instanceof Fault) return { ...place, verdict: 'bad', fault: identifiers };
    if (isPrivate(identifiers)) return { ...place, verdict: 'bad', fault: PRIVATE_KEY };
    const kind = options.kind ?? identifiers.kind;
    if ((identifiers.kind ?? kind) !== kind) return { ...place, verdict: 'skipped' };
    return {
      ...place,
      ...match(
        { ...identifiers, kind },
        termsOf(identifiers).flatMap((term) => found.get(term) ?? []),
      ),
    };
  });
}

/** A near or ambiguous row after a person has chosen its device, or none. */
export function decided({ row, line, input }: ListRow, device: Device | undefined): ListRow {
  return device ? { row, line, input, verdict: 'sure', device } : { row, line, input, verdict: 'skipped' };
}

/** The devices that the sure rows name, each once, in the order of the file. */
export function devicesOf(rows: readonly ListRow[]): Device[] {
  return [
    ...new Map(rows.flatMap((row) => (row.verdict === 'sure' ? [[row.device.id, row.device] as const] : []))).values(),
  ];
}

/** How far an action has come. It is filled in as the RTA answers, and so holds after a failure too. */
export class ActionProgress {
  /** By ID: whether this run changed the device, or found it so. */
  readonly changed = new Map<string, boolean>();
  /** For each directory, the version whose propagation to follow. */
  readonly versions: Revocations['versions'] = {};
}

/** Does an action to devices, with the keys that were shown. Safe to run again. */
export async function applyTo(
  devices: readonly Device[],
  { words }: ListAction,
  apply: Apply,
  { changed, versions }: ActionProgress,
  job: JobOptions & { readonly onProgress?: (done: number) => void } = {},
): Promise<void> {
  const retry = retrying(job, true);
  let done = 0;
  for (const slice of slices(devices, MAX_REVOCATION_IDS)) {
    const fingerprints = Object.fromEntries(slice.map(({ id, fingerprint }) => [id, fingerprint]));
    const answer = await retry(() => apply({ ids: Object.keys(fingerprints), fingerprints })).catch(
      (error: unknown) => {
        if (!(error instanceof SakmpError) || done === 0) throw error;
        const state = `The first ${done} of ${devices.length} devices are ${words.done}; ${words.verb} the list again for the rest.`;
        throw new SakmpError(error.code, `${error.message} ${state}`);
      },
    );
    for (const kind of KINDS) {
      const version = answer.versions[kind];
      if (version !== undefined) versions[kind] = Math.max(version, versions[kind] ?? 0);
    }
    for (const { id, repeated } of answer.items) changed.set(id, changed.get(id) || !repeated);
    done += slice.length;
    job.onProgress?.(done);
  }
}
