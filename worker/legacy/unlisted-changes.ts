import { decode } from '../../protocol/core/bytes.ts';
import type { Kind } from '../../protocol/core/ids.ts';
import { type Change, readChange } from '../../protocol/directory/change.ts';
import type { DirectoryState } from '../../protocol/directory/head.ts';

/** A signed change that may have taken keys away, and that no bulletin page lists. */
export interface UnlistedChange {
  readonly change: Change;
  readonly state: Pick<DirectoryState, 'kind' | 'version' | 'time'>;
  /** The directory's size before it. The tree of that time is gone, so each slot below this is taken to have had a key. */
  readonly sizeBefore: number;
}

/**
 * A sequencer of release 0.1.0 signs changes but no bulletins. This gives the changes in its storage after version
 * `listed`, so that the next drain can put them on pages. Those that only gave out new slots are left out.
 */
export function* unlistedChangesIn(sql: SqlStorage, kind: Kind, listed: number): Generator<UnlistedChange> {
  const query = `select later.version, later.time, earlier.size, later.change from versions as later
    join versions as earlier on earlier.version = later.version - 1
    where later.version > ? and later.size - earlier.size < later.count order by later.version`;
  const rows = sql.exec<{ version: number; time: number; size: number; change: ArrayBuffer }>(query, listed);
  for (const { version, time, size, change } of rows) {
    const state = { kind, version, time };
    yield { change: decode(new Uint8Array(change), 'change', readChange), state, sizeBefore: size };
  }
}
