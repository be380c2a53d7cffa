import { bytesToHex } from '@noble/hashes/utils.js';
import { fingerprintOf } from '../../protocol/api/matching.ts';
import { DEVICE_STATUSES } from '../../protocol/api/terms.ts';
import { deviceId, KINDS, type Kind, packId } from '../../protocol/core/ids.ts';
import { MAX_SLOTS } from '../../protocol/core/limits.ts';
import type { Change } from '../../protocol/directory/change.ts';
import { occasionOf } from '../../protocol/directory/occasion.ts';
import { COUNTED } from './devices/devices.ts';

// Statements that restores and reconciliations share. In normal work a change to the devices makes a version in the
// log. In a recovery it is the other way round: versions are put into the log, and the devices are made to agree.

/** What stands in `directories.sequencer` during a recovery. No sequencer has these names, so nothing is signed. */
export const RECOVERY_HOLD = { restoring: 'restoring', reconciling: 'reconciling' } as const;

/** The packed ID of a directory's first slot. */
export function firstId(kind: Kind): number {
  return packId(deviceId(kind, 0));
}

/** A statement that aborts its batch unless `condition` holds. */
export function precondition(d1: D1Database, condition: string, ...values: unknown[]): D1PreparedStatement {
  return d1.prepare(`insert into guards select null where not coalesce(${condition}, 0)`).bind(...values);
}

/** Works a directory's counters out from its devices. */
export function recount(d1: D1Database, kind: Kind): D1PreparedStatement {
  const removed = (status: string): string => `(select count(*) from devices indexed by devices_removed
    where status != 'active' and status = '${status}' and id >> 31 = ${KINDS.indexOf(kind)})`;
  const size = `(select coalesce(max(id) + 1 - ?2, 0) from devices where id between ?2 and ?2 + ${MAX_SLOTS})`;
  const query = `update directories set (active, suspended, revoked, retired) = (select ${size} - a - b - c, a, a + b, c
    from (select ${removed('suspended')} as a, ${removed('revoked')} as b, ${removed('retired')} as c)) where kind = ?1`;
  return d1.prepare(query).bind(kind, firstId(kind));
}

/**
 * Statements that change only the devices that `where` selects, with the directory's counters kept right. `where` may
 * use `?2`, which is bound to `value`.
 */
export function withCounters(
  d1: D1Database,
  kind: Kind,
  [where, value]: readonly [where: string, value: unknown],
  statements: readonly D1PreparedStatement[],
): D1PreparedStatement[] {
  const tally = (sign: '+' | '-'): D1PreparedStatement => {
    const sums = DEVICE_STATUSES.map(
      (status) => `directories.${status} ${sign} count(*) filter (where status in ('${COUNTED[status].join("', '")}'))`,
    );
    const query = `update directories set (${DEVICE_STATUSES}) = (select ${sums} from devices where ${where}) where kind = ?1`;
    return d1.prepare(query).bind(kind, value);
  };
  return [tally('-'), ...statements, tally('+')];
}

/** The IDs that stand first in the rows of a JSON array, for {@link withCounters}. */
export const LISTED_IDS = 'id in (select value ->> 0 from json_each(?2))';

/** An audit entry for a step of a recovery. */
export function auditStep(d1: D1Database, actor: string, detail: string): D1PreparedStatement {
  return d1
    .prepare("insert into audit (time, actor, action, detail) values (?, ?, 'recover', ?)")
    .bind(Date.now(), actor, detail);
}

/** Ends all unused enrolment tokens and all sessions, since a restored D1 does not know which were spent or ended. */
export function voidTokensAndSessions(d1: D1Database): D1PreparedStatement[] {
  return [d1.prepare("update tokens set status = 'void' where status = 'unused'"), d1.prepare('delete from sessions')];
}

const IS_LIVE = "in ('active', 'suspended')";
/** In the upsert of {@link replay}: the device was and stays in service, with the same key. */
const KEEPS_KEY = `status ${IS_LIVE} and excluded.status ${IS_LIVE} and excluded.key in ('', key)`;
/** Only a key in the log brings a revoked or retired device back. The start or end of a hold does not. */
const REPLAYED_STATUS = `case
  when excluded.status ${IS_LIVE} and (excluded.key != '' or status ${IS_LIVE}) then excluded.status
  when status ${IS_LIVE} then 'revoked' else status end`;

/**
 * Appends `changes` to a log that a recovery holds and that ends at version `from`, and makes the devices agree with
 * them. A slot that was given out and emptied with no key known is retired, so that its ID stays taken. The log does
 * not tell whether a new key came with a new anchor, so the anchor on record is marked as doubted.
 */
export function replay(
  d1: D1Database,
  kind: Kind,
  from: number,
  changes: readonly Change[],
  actor: string,
): D1PreparedStatement[] {
  const slots = new Map<number, [id: number, key: string, status: string, version: number]>();
  const keys: [string, number][] = [];
  const rows = changes.map(({ salt, entries }, at) => {
    const occasion = occasionOf(salt);
    const hold = occasion === 'suspension' ? 'suspended' : occasion === 'resumption' ? 'active' : undefined;
    const pairs = entries.map(({ slot, key }) => {
      const id = firstId(kind) + slot;
      const known = key ? bytesToHex(key) : (slots.get(slot)?.[1] ?? '');
      if (key) keys.push([fingerprintOf(key), id]);
      const isOver = ['revoked', 'retired'].includes(slots.get(slot)?.[2] ?? '');
      const keyless = (!isOver && hold) || (known ? 'revoked' : 'retired');
      slots.set(slot, [id, known, key ? 'active' : keyless, from + at + 1]);
      return [slot, key ? known : null];
    });
    return [from + at + 1, bytesToHex(salt), entries.length, JSON.stringify(pairs)];
  });
  const [time, states] = [Date.now(), JSON.stringify([...slots.values()])];
  const run = (query: string, ...values: unknown[]): D1PreparedStatement => d1.prepare(query).bind(...values);
  const stillHeld = `(select sequencer in (?3, ?4) from directories where kind = ?1)
    and (select coalesce(max(version), 0) from changes where kind = ?1) = ?2`;
  return [
    precondition(d1, stillHeld, kind, from, ...Object.values(RECOVERY_HOLD)),
    run(
      `insert into changes (kind, version, salt, time, count, entries)
        select ?2, value ->> 0, value ->> 1, ?3, value ->> 2, value ->> 3 from json_each(?1)`,
      JSON.stringify(rows),
      kind,
      time,
    ),
    run(
      'replace into keys (fingerprint, device) select value ->> 0, value ->> 1 from json_each(?)',
      JSON.stringify(keys),
    ),
    ...withCounters(
      d1,
      kind,
      [LISTED_IDS, states],
      [
        run(
          `insert into devices (id, key, status, version, enrolled, changed, reason)
        select value ->> 0, value ->> 1, value ->> 2, value ->> 3, ?2, ?2, iif(value ->> 2 = 'active', null, 'other')
        from json_each(?1) where true
      on conflict (id) do update set
        key = iif(excluded.key = '', key, excluded.key), version = excluded.version, changed = ?2,
        status = ${REPLAYED_STATUS},
        reason = iif(${REPLAYED_STATUS} = 'active', null, coalesce(reason, 'other')),
        note = iif(${REPLAYED_STATUS} = 'active', null, note),
        anchor_doubted = iif(anchor is null, null, iif(${KEEPS_KEY}, anchor_doubted, 1)), former_key = null, held_since = null`,
          states,
          time,
        ),
      ],
    ),
    run(
      `insert into audit (time, actor, action, device, version, detail) select ?2, ?3, 'recover', value ->> 0,
        value ->> 3, case value ->> 2 when 'active' then 'key put back'
          when 'suspended' then 'suspended' else 'slot emptied' end from json_each(?1)`,
      states,
      time,
      actor,
    ),
    run(
      `update reports set status = 'lapsed' where subject in (select value ->> 0 from json_each(?)) and +status = 'open'
        and not exists (select 1 from devices where id = subject and key = subject_key and devices.status ${IS_LIVE})`,
      states,
    ),
  ];
}
