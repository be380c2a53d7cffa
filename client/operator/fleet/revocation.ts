import type { Lookup, LookupRequest, Lookups, Revocations, RevocationsRequest } from '../../../protocol/api/bulk.ts';
import type { Device } from '../../../protocol/api/devices.ts';
import { echo, Fault, PRIVATE_KEY } from '../../../protocol/api/keys/fault.ts';
import { MAX_LOOKUP_MATCHES, MAX_LOOKUP_TERMS, MAX_REVOCATION_IDS } from '../../../protocol/api/limits.ts';
import { fold } from '../../../protocol/api/matching.ts';
import type { RevocationReason } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/errors.ts';
import { KINDS } from '../../../protocol/ids.ts';
import type { Detail } from './cells/details.ts';
import type { RowProblem } from './problems.ts';
import { type JobOptions, type Retry, retrying } from './retry.ts';
import type { Clues, RevocationList } from './revocation-list.ts';

/** The part of the operator's client that revoking a list uses. */
export interface RevocationApi {
  lookUp(request: LookupRequest): Promise<Lookups>;
  revokeMany(request: RevocationsRequest): Promise<Revocations>;
}

/** How to revoke a checked list. */
export interface RevocationOptions extends JobOptions {
  readonly reason: RevocationReason;
  readonly note?: string;
  /** Revoke the rest although some rows are unknown or ambiguous. */
  readonly skipBadRows?: boolean;
  /** Give the counts that the revocation would, and change nothing. */
  readonly dryRun?: boolean;
  /** Hears how many of the `devices` the RTA has answered for. */
  readonly onProgress?: (done: number) => void;
}

/** What became of a list. */
export interface RevocationReport {
  readonly revoked: number;
  /** Devices that were out of service already. */
  readonly unchanged: number;
  readonly rejected: number;
  /** The first of the rejected rows, in the order of the file. */
  readonly problems: readonly RowProblem[];
  readonly remarks: readonly string[];
  /** For each directory, the version whose propagation to follow. */
  readonly versions: Revocations['versions'];
}

/** A list whose rows have been resolved, of which nothing has been revoked yet. */
export interface CheckedRevocations extends Pick<RevocationReport, 'rejected' | 'problems' | 'remarks'> {
  /** The devices that it names, each once, in the order of the file. */
  readonly devices: readonly Device[];
  /** Revokes them with the keys shown. With bad rows it revokes nothing unless told to skip them. Safe to run again. */
  run(options: RevocationOptions): Promise<RevocationReport>;
}

function* slices<Item>(items: readonly Item[], size: number): Generator<Item[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

async function lookUp(api: RevocationApi, retry: Retry, all: readonly string[]): Promise<Map<string, Lookup>> {
  const found = new Map<string, Lookup>();
  for (const terms of slices([...new Set(all)], MAX_LOOKUP_TERMS)) {
    const { results } = await retry(() => api.lookUp({ terms }));
    for (const [index, result] of results.entries()) found.set(terms[index] as string, result);
  }
  return found;
}

/** What to ask the RTA for a row: its most exact clue, or both VIN and plate since a device may have only one. */
function termsOf({ fingerprint, id, term, vin, plate, label }: Clues): string[] {
  const exact = fingerprint ?? id ?? term;
  return (exact ? [exact] : vin || plate ? [vin, plate] : [label]).filter((text) => text !== undefined);
}

/** Whether `device` matches in the column that a clue came from, and contradicts no other. Labels get reworded. */
function fits(clues: Clues, device: Device, candidates: readonly Device[]): boolean {
  const agrees = (detail: Detail, one = device): boolean | undefined =>
    clues[detail] && one[detail] ? fold(clues[detail]) === fold(one[detail]) : undefined;
  // A VIN or plate that this device lacks counts against it if it is another's.
  const contradicts = (detail: Detail): boolean =>
    !(agrees(detail) ?? !candidates.some((other) => agrees(detail, other)));
  if (contradicts('vin') || contradicts('plate')) return false;
  if ((clues.id ?? device.id) !== device.id || (clues.fingerprint ?? device.fingerprint) !== device.fingerprint)
    return false;
  if (clues.id || clues.fingerprint || clues.term) return true;
  return Boolean(clues.vin || clues.plate ? agrees('vin') || agrees('plate') : agrees('label'));
}

function resolve(clues: Clues, lookups: readonly Lookup[]): Device | Fault {
  const named = clues.fingerprint ? 'this key' : termsOf(clues).map(echo).join(' or ');
  const candidates = [
    ...new Map(lookups.flatMap(({ devices }) => devices).map((device) => [device.id, device])).values(),
  ];
  const ids = (devices: readonly Device[]): string => devices.map(({ id }) => id).join(', ');
  if (candidates.length === 0) return new Fault('not-found', `No device has ${named}. Check it for a typing mistake.`);
  if (lookups.some(({ outcome }) => outcome === 'replaced')) {
    return new Fault(
      'key-changed',
      `${ids(candidates)} had this key, and has another now. Give its ID to revoke that.`,
    );
  }
  const [first, ...others] = candidates.filter((device) => fits(clues, device, candidates));
  if (!first) {
    const cause = `${ids(candidates)} matches ${named}, but not in that column or not in the others.`;
    return new Fault('ambiguous', `${cause} Correct the row, or give only the ID.`);
  }
  // The RTA shows only the first few matches, so one that fits may have rivals out of sight.
  const isPartial = ({ devices }: Lookup): boolean => devices.length >= MAX_LOOKUP_MATCHES;
  const isSure = clues.id || clues.fingerprint || lookups.some((one) => one.devices.length > 0 && !isPartial(one));
  if (others.length === 0 && isSure) return first;
  return new Fault('ambiguous', `Several devices have ${named}: ${ids(candidates)}. Give the ID or the fingerprint.`);
}

/** Resolves every row of a list to one device. Nothing changes. */
export async function checkRevocations(
  api: RevocationApi,
  list: RevocationList,
  options: JobOptions = {},
): Promise<CheckedRevocations> {
  const retry = retrying(options);
  const problems = list.problems.copy();
  // A private key looks like a fingerprint. Asking for its public half first keeps a device's own from being sent.
  const halves = await lookUp(
    api,
    retry,
    list.entries.flatMap(({ ifPrivate }) => ifPrivate ?? []),
  );
  const entries = list.entries.filter((entry) => {
    const isPrivate = entry.ifPrivate !== undefined && halves.get(entry.ifPrivate)?.outcome !== 'unknown';
    if (isPrivate) problems.add(entry, PRIVATE_KEY);
    return !isPrivate;
  });
  const found = await lookUp(api, retry, entries.flatMap(termsOf));
  const byId = new Map<string, Device>();
  for (const entry of entries) {
    const device = resolve(
      entry,
      termsOf(entry).flatMap((term) => found.get(term) ?? []),
    );
    if (device instanceof Fault) problems.add(entry, device);
    else byId.set(device.id, device);
  }

  const devices = [...byId.values()];
  const checked = { rejected: problems.count, problems: problems.first, remarks: list.remarks };
  async function run({ reason, note, skipBadRows, dryRun, ...job }: RevocationOptions): Promise<RevocationReport> {
    const active = devices.filter(({ status }) => status === 'active').length;
    const forecast = { revoked: active, unchanged: devices.length - active, ...checked, versions: {} };
    if (problems.count > 0 && !skipBadRows) return { ...forecast, revoked: 0 };
    if (dryRun) return forecast;
    const retryWrite = retrying(job, true);
    const versions: Revocations['versions'] = {};
    let [done, revoked] = [0, 0];
    for (const slice of slices(devices, MAX_REVOCATION_IDS)) {
      const fingerprints = Object.fromEntries(slice.map(({ id, fingerprint }) => [id, fingerprint]));
      const request = { ids: slice.map(({ id }) => id), fingerprints, reason, note };
      const answer = await retryWrite(() => api.revokeMany(request)).catch((error: unknown) => {
        if (!(error instanceof SakmpError) || done === 0) throw error;
        const state = `The first ${done} of ${devices.length} devices are out of service; revoke the list again for the rest.`;
        throw new SakmpError(error.code, `${error.message} ${state}`);
      });
      for (const kind of KINDS) {
        const version = answer.versions[kind];
        if (version !== undefined) versions[kind] = Math.max(version, versions[kind] ?? 0);
      }
      revoked += answer.items.filter(({ repeated }) => !repeated).length;
      done += slice.length;
      job.onProgress?.(done);
    }
    return { revoked, unchanged: done - revoked, ...checked, versions };
  }
  return { devices, ...checked, run };
}
