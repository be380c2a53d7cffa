import { copyBytes } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { Kind } from '../../../../protocol/core/ids.ts';
import { encodeDelta } from '../../../../protocol/directory/delta.ts';
import { encodePiece, pieceCount } from '../../../../protocol/directory/piece.ts';
import type { Replica } from './replica.ts';
import type { DirectorySource } from './source.ts';
import type { DirectoryCopy } from './tree/files.ts';
import type { TrustStore } from './trust-store.ts';

function lacking(what: string): never {
  throw new SakmpError('not-found', `This device holds no ${what}. Ask another, or the RTA.`);
}

/** Serves the public part of what a device holds: the trust document and the RSU directory. */
export function relayOf(trust: TrustStore, rsus: Replica | undefined): DirectorySource {
  const copyOf = (kind: Kind): DirectoryCopy => {
    if (kind !== 'rsu')
      throw new SakmpError('forbidden', 'The vehicle directory is not relayed. Only the RTA gives it.');
    return rsus?.copy ?? lacking('RSU directory');
  };
  return {
    trust: async () => copyBytes(trust.held?.bytes ?? lacking('trust document')),
    async delta(kind, from) {
      const { head } = copyOf(kind);
      // Whoever is ahead gets the head, which tells them so for far fewer bytes than a piece.
      const changes = rsus?.history.last(Math.max(0, head.version - from));
      return changes && encodeDelta(head, changes);
    },
    async piece(kind, index) {
      const { tree, head } = copyOf(kind);
      const exists = Number.isInteger(index) && index >= 0 && index < pieceCount(head.size);
      return exists ? encodePiece(tree, head, index) : lacking(`piece ${index} of the RSU directory`);
    },
  };
}
