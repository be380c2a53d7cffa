import { sql } from 'drizzle-orm';
import type { Lookup, LookupRequest } from '../../../../protocol/api/bulk.ts';
import { MAX_LOOKUP_MATCHES } from '../../../../protocol/api/limits.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { KINDS, kindOf, unpackId } from '../../../../protocol/core/ids.ts';
import { refold } from '../../../legacy/refold.ts';
import type { Database } from '../../database.ts';
import { devices } from '../../schema.ts';
import { findDevices, findOwners, isOfKind, presentDevice } from '../devices.ts';
import { FOLDED_FIELDS, readTerm } from './terms.ts';

/** Finds the devices that each whole term names. Nothing is guessed: a term that fits two devices is ambiguous. */
export async function lookUp(db: Database, { terms, kind }: LookupRequest): Promise<Lookup[]> {
  // While rows are being folded again, a device could be missed, or seem to be the only one with its plate.
  if (!(await refold(db))) {
    throw new SakmpError(
      'unavailable',
      'The registry is still indexing its plates and VINs after an upgrade. Try again.',
    );
  }
  const read = terms.map(readTerm);
  const kinds = kind ? [kind] : KINDS;
  const matches = FOLDED_FIELDS.flatMap((field) =>
    kinds.map(
      (each) => sql`(select json_group_array(id) from (
        select devices.id from devices where ${isOfKind(each)} and ${devices[field]} = term.value ->> ${field} limit ${MAX_LOOKUP_MATCHES}
      ))`,
    ),
  );
  const [byText, owners] = await Promise.all([
    db.all<{ ids: string }>(
      sql`select ${sql.join(matches, sql` || ',' || `)} as ids
        from json_each(${JSON.stringify(read.map(({ folded }) => folded))}) as term order by term.key`,
    ),
    findOwners(
      db,
      read.flatMap(({ fingerprint }) => fingerprint ?? []),
    ),
  ]);
  const candidates = read.map(({ id, fingerprint }, at) => {
    const texts = (JSON.parse(`[${byText[at]?.ids}]`) as number[][]).flat();
    const all = [id, owners.get(fingerprint ?? '')?.id, ...texts].flatMap((packed) => packed ?? []).map(unpackId);
    // One more than is shown, because the term's ID may not exist.
    return [...new Set(all)].filter((each) => kinds.includes(kindOf(each))).slice(0, MAX_LOOKUP_MATCHES + 1);
  });
  const rows = await findDevices(db, candidates.flat());
  return terms.map((term, at): Lookup => {
    const found = candidates[at]?.flatMap((id) => rows.get(id) ?? []) ?? [];
    const shown = found.slice(0, MAX_LOOKUP_MATCHES).map(presentDevice);
    if (shown.length !== 1) return { term, outcome: shown.length === 0 ? 'unknown' : 'ambiguous', devices: shown };
    const fingerprint = read[at]?.fingerprint ?? '';
    const isFormerKey =
      owners.has(fingerprint) && ![shown[0]?.fingerprint, shown[0]?.anchor?.fingerprint].includes(fingerprint);
    return { term, outcome: isFormerKey ? 'replaced' : 'found', devices: shown };
  });
}
