import { bytesToHex, hexToBytes, randomBytes } from '@noble/hashes/utils.js';
import { fingerprintOf } from '../../../protocol/api/matching.ts';
import type {
  CatchUpRequest,
  LoadedRequest,
  RestoreRequest,
  RestoreState,
  TableRows,
} from '../../../protocol/api/recovery.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../protocol/core/ids.ts';
import { NONCE_BYTES } from '../../../protocol/core/limits.ts';
import { conditionOf, drain } from '../../objects/clients/sequencer.ts';
import { outcomeOf } from '../../platform/calls.ts';
import type { Rta } from '../../platform/deployment.ts';
import { guarded } from '../../registry/database.ts';
import {
  auditStep,
  precondition,
  RECOVERY_HOLD,
  recount,
  replay,
  voidTokensAndSessions,
} from '../../registry/replay.ts';
import { BACKED_UP } from './backup.ts';

// A restore calls `startRestore`, `loadRows` for each part, `finishLoading`, and `catchUp` if a device knows of later
// changes. Every step can be sent again. While rows are loaded, `directories` is empty, so no change can be logged and
// nothing is signed. Afterwards each log is held until its sequencer is rebuilt or reconciled.

/** The setting that names the backup being restored, and the sequencers that still have their storage. */
interface RestoreMark {
  readonly backup: string;
  readonly survived: Kind[];
}

const EMPTY = ['devices', 'changes', 'operators', 'tokens']
  .map((table) => `not exists (select 1 from ${table})`)
  .join(' and ');
const LOADING = 'not exists (select 1 from directories)';

async function readProgress(
  d1: D1Database,
): Promise<{ mark?: RestoreMark; empty: boolean } & Omit<RestoreState, 'survived'>> {
  const query = `select (select value from settings where name = 'restore') as mark, ${EMPTY} as empty,
    ${LOADING} as loading, (select json_group_array(kind) from directories where sequencer in (?, ?)) as held`;
  const row = (await d1
    .prepare(query)
    .bind(...Object.values(RECOVERY_HOLD))
    .first()) as { mark: string | null; empty: number; loading: number; held: string };
  return {
    ...(row.mark && { mark: JSON.parse(row.mark) as RestoreMark }),
    empty: row.empty === 1,
    loaded: !row.loading,
    pending: KINDS.filter((kind) => row.loading || (JSON.parse(row.held) as string[]).includes(kind)),
  };
}

function notRestoring(): SakmpError {
  return new SakmpError('not-empty', 'No restore is at this step. Run "sakmp restore" on a new, empty deployment.');
}

/** Takes an empty deployment out of service for a restore, or says how far the restore of this backup has come. */
export function startRestore({ env, authority }: Rta, request: RestoreRequest): Promise<RestoreState> {
  const { backup, versions, dryRun } = request;
  const { DB } = env;
  if (request.authority !== bytesToHex(authority)) {
    throw new SakmpError(
      'invalid-request',
      `This backup is of authority ${request.authority}, and this RTA of ${bytesToHex(authority)}. ` +
        "Set an online key that the backup's root has certified, on an empty database.",
    );
  }
  return guarded(async () => {
    const { mark, empty, loaded, pending } = await readProgress(DB);
    if (mark?.backup === backup && pending.length > 0) return { loaded, pending, survived: mark.survived };
    if (!empty) {
      throw new SakmpError(
        'not-empty',
        'This deployment has devices, tokens or operators, so nothing was restored. Bind a new, migrated database.',
      );
    }
    const signed = await Promise.all(KINDS.map(async (kind) => ({ kind, ...(await conditionOf(env, kind)) })));
    const abreast = signed.filter(({ kind, version }) => version >= versions[kind]);
    const used = abreast.filter(({ version }) => version > 0);
    // A sequencer that never signed a change looks like a new one. It counts as having survived only if the other has.
    const survived = (used.length > 0 ? abreast : used).map(({ kind }) => kind);
    if (!dryRun) {
      await DB.batch([
        precondition(DB, EMPTY),
        ...['directories', 'audit', 'sessions'].map((table) => DB.prepare(`delete from ${table}`)),
        DB.prepare("replace into settings values ('restore', ?)").bind(JSON.stringify({ backup, survived })),
      ]);
      // These drains fail, which makes both sequencers report that they are halted.
      await Promise.all(KINDS.map((kind) => outcomeOf(() => drain(env, kind))));
    }
    return { loaded: false, pending: [...KINDS], survived };
  });
}

/** Writes rows of a backup. Table and column names go into the SQL only after they are found in the schema. */
export function loadRows(d1: D1Database, { table, columns, rows }: TableRows): Promise<void> {
  return guarded(async () => {
    if ((await readProgress(d1)).loaded) throw notRestoring();
    const described = BACKED_UP.includes(table) ? await d1.prepare(`pragma table_info(${table})`).all() : undefined;
    const known = described?.results.map(({ name }) => name) ?? [];
    if (!columns.every((name) => known.includes(name)) || rows.some((row) => row.length !== columns.length)) {
      throw new SakmpError(
        'invalid-request',
        'These rows fit no table of this database. Restore with the version of sakmp that made the backup, or a later one.',
      );
    }
    const [names, values] = [columns.map((name) => `"${name}"`), columns.map((_, at) => `value ->> ${at}`)];
    await d1.batch([
      precondition(d1, LOADING),
      d1.prepare(`replace into ${table} (${names}) select ${values} from json_each(?)`).bind(JSON.stringify(rows)),
    ]);
  });
}

/** Ends the loading, and holds both logs. */
export function finishLoading(d1: D1Database, actor: string, { backup, stale }: LoadedRequest): Promise<void> {
  return guarded(async () => {
    const { mark, loaded } = await readProgress(d1);
    if (mark?.backup !== backup) throw notRestoring();
    if (loaded) return;
    const held = (kind: Kind): string =>
      mark.survived.includes(kind) ? RECOVERY_HOLD.reconciling : RECOVERY_HOLD.restoring;
    await d1.batch([
      precondition(d1, LOADING),
      ...KINDS.flatMap((kind) => [
        d1.prepare('insert into directories (kind, sequencer) values (?, ?)').bind(kind, held(kind)),
        recount(d1, kind),
      ]),
      ...(stale ? voidTokensAndSessions(d1) : []),
      auditStep(d1, actor, `restored backup ${backup}`),
    ]);
  });
}

/** Logs, as one version, the slots in which a device's directory is newer than the backup. A dead key stays dead. */
export function catchUp(d1: D1Database, actor: string, { kind, entries }: CatchUpRequest): Promise<void> {
  return guarded(async () => {
    const query = `select active + revoked + retired as size,
      (select coalesce(max(version), 0) from changes where kind = ?1) as version
      from directories where kind = ?1 and sequencer = ?2`;
    const log = await d1.prepare(query).bind(kind, RECOVERY_HOLD.restoring).first<{ size: number; version: number }>();
    if (!log) throw notRestoring();
    let { size } = log;
    for (const { slot } of entries) {
      if (slot > size) throw new SakmpError('invalid-request', `Slot ${slot} leaves a gap. Send slot ${size} first.`);
      if (slot === size) size++;
    }
    const decoded = entries.map(({ slot, key }) => ({ slot, key: key === null ? undefined : hexToBytes(key) }));
    const asked = decoded.flatMap(({ slot, key }) => (key ? [[slot, fingerprintOf(key)]] : []));
    // A key that the registry knows is either in place already, or was revoked or replaced.
    const { results } = await d1
      .prepare('select value ->> 0 as slot from json_each(?) cross join keys on fingerprint = value ->> 1')
      .bind(JSON.stringify(asked))
      .all<{ slot: number }>();
    const known = new Set(results.map(({ slot }) => slot));
    const fresh = decoded.flatMap(({ slot, key }) => {
      if (!known.has(slot)) return [{ slot, key }];
      return slot < log.size ? [] : [{ slot, key: undefined }];
    });
    if (fresh.length === 0) return;
    await d1.batch(replay(d1, kind, log.version, [{ salt: randomBytes(NONCE_BYTES), entries: fresh }], actor));
  });
}
