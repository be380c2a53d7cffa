import { hexToBytes } from '@noble/hashes/utils.js';
import { eq, type SQL, sql } from 'drizzle-orm';
import type { ImportRequest, ImportResult, ImportRow, RejectedRow } from '../../../protocol/api/bulk.ts';
import { compress, isWholePoint } from '../../../protocol/api/keys/spelling.ts';
import { deviceId, kindOf, packId, unpackId } from '../../../protocol/core/ids.ts';
import { MAX_SLOTS } from '../../../protocol/core/limits.ts';
import { isPublicKey } from '../../../protocol/crypto/curve.ts';
import { IMPORT_CHECKS_AT_ONCE, IMPORT_STATEMENT_ROWS } from '../../limits.ts';
import { demandUnhalted, publish } from '../../objects/clients/sequencer.ts';
import type { Rta } from '../../platform/deployment.ts';
import { appendChange, loggedVersion } from '../../registry/change-log.ts';
import { type Database, guard, guarded, type Insert, insertSelected, listed } from '../../registry/database.ts';
import { demandAnchorsOptional } from '../../registry/devices/anchor-policy.ts';
import { columnsOf, searchable } from '../../registry/devices/details.ts';
import {
  type DetailColumns,
  type DeviceRow,
  demandRoom,
  findOwners,
  fingerprintOfKey,
  hasIdIn,
  holdsKey,
  nextSlot,
} from '../../registry/devices/devices.ts';
import { audit, devices, directories, keys } from '../../registry/schema.ts';

/** A row whose key is a point on the curve. */
interface Candidate {
  readonly index: number;
  /** Compressed, in hex. */
  readonly key: string;
  readonly fingerprint: string;
  readonly details: DetailColumns;
}

/** A tenth of a millimetre: SQLite may read a number in JSON back one bit off. */
const SAME_DEGREES = 1e-9;
const SEARCHABLE_COLUMNS = Object.keys(searchable(columnsOf({}))) as (keyof ReturnType<typeof searchable>)[];

async function checkKeys(rows: readonly ImportRow[]): Promise<{ candidates: Candidate[]; invalid: RejectedRow[] }> {
  const candidates = new Map<string, Candidate>();
  const invalid: RejectedRow[] = [];
  let roots = 0;
  for (const [index, row] of rows.entries()) {
    const given = row.key.toLowerCase();
    const isCompressed = /^0[23][0-9a-f]{64}$/.test(given);
    // An isolate has one thread, and a revocation may be waiting for it.
    if (isCompressed && ++roots % IMPORT_CHECKS_AT_ONCE === 0) await new Promise((resolve) => setTimeout(resolve, 0));
    if (!(isCompressed ? isPublicKey(hexToBytes(given)) : isWholePoint(given))) {
      invalid.push({ index, code: 'invalid-key', detail: 'This is not a point on P-256 in SEC1 hex. Check the key.' });
      continue;
    }
    const key = isCompressed ? given : compress(given);
    if (candidates.has(key)) {
      invalid.push({ index, code: 'key-repeated', detail: 'An earlier row has the same key. Keep one of them.' });
    } else candidates.set(key, { index, key, fingerprint: fingerprintOfKey(key), details: columnsOf(row) });
  }
  return { candidates: [...candidates.values()], invalid };
}

function differences(held: DetailColumns, given: DetailColumns): string[] {
  const isNear = (one: number | null, other: number | null): boolean =>
    one === null || other === null ? one === other : Math.abs(one - other) < SAME_DEGREES;
  // Some systems save an accent as a letter of its own.
  const isSame = (name: 'label' | 'vin' | 'plate'): boolean => held[name]?.normalize() === given[name]?.normalize();
  const same = {
    label: isSame('label'),
    VIN: isSame('vin'),
    plate: isSame('plate'),
    position: isNear(held.lat, given.lat) && isNear(held.lon, given.lon),
  };
  return Object.entries(same).flatMap(([name, agrees]) => (agrees ? [] : [name]));
}

/** Why a key that is registered already cannot count as unchanged, if it cannot. */
function conflictOf(
  { kind, anchors }: ImportRequest,
  { index, key, details }: Candidate,
  owner: DeviceRow,
): RejectedRow | undefined {
  const id = unpackId(owner.id);
  const isItsAnchor = owner.status === 'active' && owner.anchor === key;
  if (!holdsKey(owner, key) && !isItsAnchor) {
    const fate = [owner.key, owner.anchor].includes(key) ? owner.status : 'replaced';
    const detail =
      fate === 'suspended'
        ? `This is the key of ${id}, which is suspended. An import does not end a hold: resume it.`
        : `This key of ${id} was ${fate}, and is never accepted again. The device needs a new key.`;
    return { index, code: 'key-revoked', detail };
  }
  const inUse = (fault: string): RejectedRow => ({
    index,
    code: 'key-in-use',
    detail: `This key is already registered as ${id}, ${fault}.`,
  });
  if (kindOf(id) !== kind) return inUse('which is of the other kind. Check the kind');
  if (!anchors && owner.key !== key) return inUse('as its anchor. Import the file as anchors');
  if (anchors && owner.anchor && !isItsAnchor) return inUse('which has another anchor. Leave the row out');
  const differing = differences(owner, details).join(' and ');
  return differing ? inUse(`with another ${differing}. Correct the row, or edit ${id}`) : undefined;
}

/**
 * Registers new devices as one version, and gives that version. If another writer has registered one of the keys
 * meanwhile, the insert into `keys` fails, which aborts the whole batch.
 */
async function writeChunk(db: Database, actor: string, request: ImportRequest, fresh: Candidate[]): Promise<number> {
  const { kind, note, anchors } = request;
  const [time, count, version] = [Date.now(), fresh.length, loggedVersion(kind)];
  const first = sql`${packId(deviceId(kind, 0))} + ${nextSlot(kind)}`;
  const inserts: Insert<typeof devices>[] = [];
  for (let start = 0; start < count; start += IMPORT_STATEMENT_ROWS) {
    const part = fresh.slice(start, start + IMPORT_STATEMENT_ROWS);
    const details = part.map((row) => searchable(row.details));
    // Most files have few of the columns, and each one that is sent costs SQLite a look into every row's JSON.
    const names = SEARCHABLE_COLUMNS.filter((name) => details.some((row) => row[name] !== null));
    const rows = part.map(({ key }, at) => [key, ...names.map((name) => details[at]?.[name])]);
    const read = [anchors ? 'anchor' : 'key', ...names].map((name, at) => [name, sql.raw(`value ->> ${at}`)] as const);
    const fixed = { id: sql`${first} + ${start} + key`, status: 'active', version, enrolled: time, changed: time };
    const source = sql`from json_each(${JSON.stringify(rows)})`;
    inserts.push(insertSelected(db, devices, { key: '', ...fixed, ...Object.fromEntries(read) }, source));
  }
  const each = (field: 'key' | 'fingerprint'): SQL => sql`json_each(${JSON.stringify(fresh.map((row) => row[field]))})`;
  const [, , , [entry]] = await db.batch([
    guard(db, sql`${nextSlot(kind)} + ${count} <= ${MAX_SLOTS}`),
    insertSelected(
      db,
      keys,
      { fingerprint: sql`value`, device: sql`${first} + key` },
      sql`from ${each('fingerprint')}`,
    ),
    appendChange(
      db,
      kind,
      time,
      sql`select ${nextSlot(kind)} + key as slot, ${sql.raw(anchors ? 'null' : 'value')} as key from ${each('key')}`,
    ),
    db
      .insert(audit)
      .values({
        time,
        actor,
        action: 'import',
        device: first,
        count,
        version,
        detail: anchors ? 'anchors' : null,
        note,
      })
      .returning(),
    ...inserts,
    // Last, because the slots are worked out from the counts.
    db
      .update(directories)
      .set({ active: sql`active + ${count}` })
      .where(eq(directories.kind, kind)),
  ]);
  return entry?.version as number;
}

/**
 * Makes anchors of keys that were imported as plain device keys. Each stays in its slot until its device first renews.
 */
async function adoptAsAnchors(
  db: Database,
  actor: string,
  note: string | undefined,
  owners: DeviceRow[],
): Promise<void> {
  const named = hasIdIn(owners.map(({ id }) => unpackId(id)));
  const untouched = sql`${named} and status = 'active' and anchor is null and key in ${listed(owners.map(({ key }) => key))}`;
  const entry = { time: Date.now(), actor, action: 'set-anchor', device: devices.id, detail: 'its imported key', note };
  await db.batch([
    guard(db, sql`(select count(*) from devices where ${untouched}) = ${owners.length}`),
    insertSelected(db, audit, entry, sql`from devices where ${named}`),
    db.update(devices).set({ anchor: devices.key }).where(named),
  ]);
}

/**
 * Registers the new keys of one chunk as one version, and returns once a stored head holds them. Safe to repeat. Bad
 * rows are listed in the result. Throws `anchor-required`, `directory-full`, and what {@link publish} does.
 */
export async function importRows({ db, env }: Rta, actor: string, request: ImportRequest): Promise<ImportResult> {
  const { kind, dryRun, anchors } = request;
  const { candidates, invalid } = await checkKeys(request.rows);
  if (!dryRun) await demandUnhalted(env, kind);
  const { version, ...result } = await guarded(async () => {
    const fingerprints = candidates.map(({ fingerprint }) => fingerprint);
    const owners = await findOwners(db, fingerprints);
    const [fresh, rejected, heldSince]: [Candidate[], RejectedRow[], number[]] = [[], [...invalid], []];
    const adopted: DeviceRow[] = [];
    for (const candidate of candidates) {
      const owner = owners.get(candidate.fingerprint);
      const conflict = owner && conflictOf(request, candidate, owner);
      if (conflict) rejected.push(conflict);
      else if (owner && anchors && !owner.anchor) adopted.push(owner);
      else if (owner) heldSince.push(owner.version);
      else fresh.push(candidate);
    }
    if (!anchors && fresh.length > 0) await demandAnchorsOptional(db, 'Import the keys as anchors.');
    await demandRoom(db, kind, fresh.length);
    if (!dryRun && adopted.length > 0) await adoptAsAnchors(db, actor, request.note, adopted);
    const written = dryRun || fresh.length === 0 ? 0 : await writeChunk(db, actor, request, fresh);
    rejected.sort((one, other) => one.index - other.index);
    return {
      imported: fresh.length + adopted.length,
      unchanged: heldSince.length,
      rejected,
      version: Math.max(written, ...heldSince),
    };
  });
  if (dryRun || version === 0) return result;
  // Unchanged rows wait too: the request that wrote them may have died here.
  await publish(env, kind, version);
  return { ...result, version };
}
