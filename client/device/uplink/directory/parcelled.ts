import { Reader } from '../../../../protocol/core/bytes.ts';
import type { Kind } from '../../../../protocol/core/ids.ts';
import { encodeDelta } from '../../../../protocol/directory/delta.ts';
import type { Head } from '../../../../protocol/directory/head.ts';
import { compareHeads, readHead } from '../../../../protocol/directory/head.ts';
import type { Parcel } from '../../../../protocol/directory/parcel.ts';
import type { DirectorySource } from './source.ts';

/**
 * A source that answers from a parcel where it can, and from `rest` otherwise. `asked` has the heads that were held when
 * the parcel was asked for, so that one which a push has overtaken since is not taken for a rollback.
 */
export function parcelled(
  parcel: Parcel,
  rest: DirectorySource,
  asked: ReadonlyMap<Kind, Head | undefined>,
  heldNow: (kind: Kind) => Head | undefined,
): DirectorySource {
  const unread = new Set([parcel.trust, ...parcel.deltas]);
  const deltas = parcel.deltas.map((bytes) => ({ bytes, head: readHead(new Reader(bytes, 'delta').version()) }));
  return {
    trust: async () => (parcel.trust && unread.delete(parcel.trust) ? parcel.trust : rest.trust()),
    async delta(kind, from) {
      const [offered, held] = [deltas.find(({ head }) => head.kind === kind), heldNow(kind)];
      if (offered && held && held !== asked.get(kind) && compareHeads(held, offered.head) >= 0)
        return encodeDelta(held, []);
      return offered && unread.delete(offered.bytes) ? offered.bytes : rest.delta(kind, from);
    },
    piece: (kind, index) => rest.piece(kind, index),
  };
}
