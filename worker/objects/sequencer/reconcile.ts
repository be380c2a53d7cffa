import { hexToBytes, randomBytes } from '@noble/hashes/utils.js';
import type { RepairStep } from '../../../protocol/api/recovery.ts';
import { decode } from '../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../protocol/core/ids.ts';
import { MAX_CHANGE_ENTRIES, MAX_SLOTS } from '../../../protocol/core/limits.ts';
import { type Entry, readChange } from '../../../protocol/directory/change.ts';
import { saltFor } from '../../../protocol/directory/occasion.ts';
import { CARRIED_AT_ONCE } from '../../limits.ts';
import { fingerprintOfKey } from '../../registry/devices/devices.ts';
import {
  auditStep,
  firstId,
  LISTED_IDS,
  precondition,
  RECOVERY_HOLD,
  replay,
  voidTokensAndSessions,
  withCounters,
} from '../../registry/replay.ts';
import type { DirectoryStore } from '../directory/directory-store.ts';

// After a restore, the log in D1 may lack changes that were signed, and have new ones under the same version numbers.
// Reconciling repairs that in four stages:
// 1. Set the new, unsigned changes aside. The removals among them wait in the table `carried`.
// 2. Put the signed changes back, from the sequencer's storage.
// 3. Log the carried removals again, as new versions.
// 4. Hand the log back to the sequencer.
// Each step is one batch, chosen from what D1 holds, so a crash or a revocation between two steps does no harm.

const NEWEST = '(select coalesce(max(version), 0) from changes where kind = ?1)';

/** The last version on which D1 and the sequencer agree. Salts are random, so they agree on all before it too. */
async function commonVersion(d1: D1Database, store: DirectoryStore, most: number): Promise<number> {
  const query = d1.prepare('select salt from changes where kind = ? and version = ?');
  let [agreed, limit] = [0, most];
  for (let probe = most; agreed < limit; probe = Math.ceil((agreed + limit) / 2)) {
    if ((await query.bind(store.kind, probe).first('salt')) === store.salt(probe)) agreed = probe;
    else limit = probe - 1;
  }
  return agreed;
}

/**
 * Statements that take the versions after `from` out of the log. `common` is the last one that was signed as D1 has it,
 * so no caller was told that a later one succeeded.
 *
 * A device that those versions changed has lost its key, by a revocation or to a new key, and is carried by its ID. A
 * device that they added has an ID which the signed history may give to another, so it is carried only by its key.
 */
async function setAside(
  d1: D1Database,
  store: DirectoryStore,
  common: number,
  from: number,
): Promise<D1PreparedStatement[]> {
  const { kind } = store;
  const first = firstId(kind);
  const [added, last] = [first + (common === 0 ? 0 : store.stateAt(common).size), first + MAX_SLOTS];
  const entries = `from changes, json_each(entries) as entry where kind = ?1 and changes.version > ?2`;
  const touched = `select ${first} + (entry.value ->> 0) ${entries}`;
  const run = (query: string, ...values: unknown[]): D1PreparedStatement =>
    d1.prepare(query).bind(kind, from, ...values);
  // A resumption that was never signed leaves the hold as it was.
  const isResumed = `exists (select 1 from audit
    where audit.device = devices.id and +action = 'resume' and audit.time = devices.changed)`;
  const carry = `insert into carried (kind, device, key, status, reason, note)
    select ?1, iif(id < ?3, id, null), key, iif(status = 'active', iif(${isResumed}, 'suspended', 'revoked'), status),
      iif(status = 'active', iif(${isResumed}, 'other', 'superseded'), reason), note from devices`;
  const { results } = await run(
    `select entry.value ->> 1 as key ${entries} and ${first} + (entry.value ->> 0) >= ?3
      union select anchor from devices where id in (${touched}) and +id >= ?3`,
    added,
  ).all<{ key: string | null }>();
  const fingerprints = results.flatMap(({ key }) => (key ? fingerprintOfKey(key) : []));
  const isAdded = 'between ?3 and ?4';
  // The added devices go last and together, so that IDs stay dense for whoever enrols in between.
  const lastOfAll = [
    run(`${carry} where id ${isAdded} and +status != 'active' and key != ''`, added, last),
    run(`update tokens set status = 'void', device = null, key = null where device ${isAdded}`, added, last),
    run(`update reports set status = 'lapsed' where subject ${isAdded} and +status = 'open'`, added, last),
    ...withCounters(
      d1,
      kind,
      [`id between ?2 and ${last}`, added],
      [run(`delete from devices where id ${isAdded}`, added, last)],
    ),
  ];
  return [
    run(`${carry} where id in (${touched}) and +id < ?3 and version > ?4`, added, common),
    run(`update devices set version = min(version, ?3) where id in (${touched})`, common),
    run('delete from keys where fingerprint in (select value from json_each(?3))', JSON.stringify(fingerprints)),
    ...(from === common ? lastOfAll : []),
    run('delete from changes where kind = ?1 and version > ?2'),
    ...voidTokensAndSessions(d1),
  ];
}

/** The version down to which one step sets the log aside, so that the step touches a bounded number of devices. */
async function nextFloor(d1: D1Database, kind: Kind, common: number): Promise<number> {
  const { results } = await d1
    .prepare(
      `select version, count from changes where kind = ? and version > ? order by version desc limit ${MAX_CHANGE_ENTRIES + 1}`,
    )
    .bind(kind, common)
    .all<{ version: number; count: number }>();
  let entries = 0;
  for (const [at, { version, count }] of results.entries()) {
    entries += count;
    if (at > 0 && entries > MAX_CHANGE_ENTRIES) return version;
  }
  return common;
}

/** Logs some of the carried removals. A key that no device has gets a retired ID, so that it stays known. */
async function removeCarried(
  d1: D1Database,
  store: DirectoryStore,
  log: Log,
  actor: string,
): Promise<D1PreparedStatement[]> {
  const { kind } = store;
  const { results } = await d1
    .prepare(`select * from carried where kind = ? order by id limit ${CARRIED_AT_ONCE}`)
    .bind(kind)
    .all<{
      id: number;
      device: number | null;
      key: string;
      status: string;
      reason: string | null;
      note: string | null;
    }>();
  if (results.length === 0) return [];
  const owners = await d1
    .prepare(`select json_each.key as at, devices.id, devices.key from json_each(?)
      cross join keys on fingerprint = value cross join devices on devices.id = device`)
    .bind(JSON.stringify(results.map(({ key }) => fingerprintOfKey(key))))
    .all<{ at: number; id: number; key: string }>();
  const ownerAt = new Map(owners.results.map((owner) => [owner.at, owner]));
  const [holds, entries, fates]: [Entry[], Entry[], unknown[][]] = [[], [], []];
  const over = await d1
    .prepare(
      `select id from devices where id in (select value from json_each(?)) and +status in ('revoked', 'retired')`,
    )
    .bind(JSON.stringify(results.map(({ device }, at) => device ?? ownerAt.get(at)?.id ?? null)))
    .all<{ id: number }>();
  let { size } = log;
  results.forEach(({ device, key, status, reason, note }, at) => {
    const owner = ownerAt.get(at);
    const isUnknown = device === null && !owner;
    if (device === null && owner && (owner.key !== key || KINDS[owner.id >>> 31] !== kind)) return;
    const slot = isUnknown ? size++ : (device ?? (owner?.id as number)) - firstId(kind);
    if (isUnknown) entries.push({ slot, key: hexToBytes(key) });
    const isHold = status === 'suspended' && !isUnknown;
    // The signed history may have revoked this device, and a suspension must not undo that.
    if (isHold && over.results.some(({ id }) => id === firstId(kind) + slot)) return;
    (isHold ? holds : entries).push({ slot, key: undefined });
    fates.push([firstId(kind) + slot, isUnknown ? 'retired' : status, reason, note]);
  });
  const changes = [
    { salt: saltFor('suspension', randomBytes), entries: holds },
    { salt: saltFor('other', randomBytes), entries },
  ].filter((change) => change.entries.length > 0);
  return [
    ...replay(d1, kind, log.version, changes, actor),
    ...withCounters(
      d1,
      kind,
      [LISTED_IDS, JSON.stringify(fates)],
      [
        d1
          .prepare(`update devices set status = iif(status = 'retired', status, fate.value ->> 1),
        reason = fate.value ->> 2, note = fate.value ->> 3 from json_each(?) as fate where devices.id = fate.value ->> 0
        and (fate.value ->> 1 != 'suspended' or status = 'suspended')`)
          .bind(JSON.stringify(fates)),
      ],
    ),
    d1.prepare('delete from carried where kind = ? and id <= ?').bind(kind, results.at(-1)?.id),
  ];
}

interface Log {
  readonly sequencer: string | null;
  readonly version: number;
  readonly size: number;
}

/** One step of bringing D1 back in line with what this sequencer has signed. On a sound log it writes nothing. */
export async function reconcileStep(d1: D1Database, store: DirectoryStore, actor: string): Promise<RepairStep> {
  const { kind, identity, published } = store;
  const log = await d1
    .prepare(
      `select sequencer, active + revoked + retired as size, ${NEWEST} as version from directories where kind = ?1`,
    )
    .bind(kind)
    .first<Log>();
  if (!log || log.sequencer === RECOVERY_HOLD.restoring) {
    throw new SakmpError('sequencer-halted', 'A restore is under way. Run "sakmp restore" again to finish it.');
  }
  if (!published || ![identity, null, RECOVERY_HOLD.reconciling].includes(log.sequencer)) {
    throw new SakmpError(
      'sequencer-halted',
      `The ${kind} sequencer has no copy of this log to put back. Run "sakmp rebuild" with the latest known head.`,
    );
  }
  const signed = published.version;
  const common = await commonVersion(d1, store, Math.min(signed, log.version));
  const holdBy = (name: string): D1PreparedStatement =>
    d1.prepare('update directories set sequencer = ? where kind = ?').bind(name, kind);
  const write = async (statements: D1PreparedStatement[]): Promise<RepairStep> => {
    await d1.batch([precondition(d1, `${NEWEST} = ?2`, kind, log.version), ...statements]);
    return { done: false, version: common };
  };
  if (common < signed && (common < log.version || log.sequencer !== RECOVERY_HOLD.reconciling)) {
    const floor = await nextFloor(d1, kind, common);
    const detail = `${kind} log: ${signed - common} signed version(s) missing after ${common}, ${log.version - floor} set aside`;
    return write([
      holdBy(RECOVERY_HOLD.reconciling),
      ...(await setAside(d1, store, common, floor)),
      auditStep(d1, actor, detail),
    ]);
  }
  if (common < signed) {
    const lost = store.changesAfter(common, MAX_CHANGE_ENTRIES).map((bytes) => decode(bytes, 'change', readChange));
    return write([...replay(d1, kind, common, lost, actor), ...voidTokensAndSessions(d1)]);
  }
  if (log.sequencer === identity) return { done: true, version: signed };
  const removals = await removeCarried(d1, store, log, actor);
  return write(removals.length > 0 ? removals : [holdBy(identity), auditStep(d1, actor, `${kind} log: reconciled`)]);
}
