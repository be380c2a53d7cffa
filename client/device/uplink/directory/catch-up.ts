import { MAX_CHANGE_ENTRIES, MAX_DELTA_ENTRIES } from '../../../../protocol/core/limits.ts';
import { decodeDelta } from '../../../../protocol/directory/delta.ts';
import { MAX_SHORT_DELTAS } from '../limits.ts';
import type { Replica } from './replica.ts';
import { Snapshot } from './snapshot.ts';
import type { DirectorySource } from './source.ts';

/**
 * Brings one directory up to what a source holds: by deltas where they fit, and otherwise by one snapshot. Every
 * further request needs a higher signed version, so no source can keep this going.
 */
export async function catchUp(replica: Replica, source: DirectorySource): Promise<void> {
  let tookSnapshot = false;
  for (let short = 0; short < MAX_SHORT_DELTAS; ) {
    const asked = replica.copy?.head;
    const bytes = asked && (await source.delta(replica.kind, asked.version));
    const delta = bytes && decodeDelta(bytes);
    if (asked && delta && (await replica.apply(delta, asked))) {
      if (delta.head.version <= asked.version) return;
      const entries = delta.changes.reduce((sum, change) => sum + change.entries.length, 0);
      if (entries + MAX_CHANGE_ENTRIES <= MAX_DELTA_ENTRIES) short++;
    } else {
      if (tookSnapshot) return;
      tookSnapshot = true;
      await new Snapshot(replica, source).take();
    }
  }
}
