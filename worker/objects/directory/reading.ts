import { SakmpError } from '../../../protocol/core/errors.ts';
import { MAX_DELTA_ENTRIES, MAX_PARCEL_ENTRIES, MAX_PARCEL_PAGES } from '../../../protocol/core/limits.ts';
import { encodeDelta } from '../../../protocol/directory/delta.ts';
import { type Head, signHead } from '../../../protocol/directory/head.ts';
import { encodePiece, pieceCount } from '../../../protocol/directory/piece.ts';
import { encodeProof } from '../../../protocol/directory/proof.ts';
import { keyAt } from '../../../protocol/directory/tree.ts';
import type { OnlineSigner } from '../../../protocol/setup/online-signer.ts';
import type { Query, Reading } from '../../platform/contracts/replica.ts';
import type { DirectoryStore } from './directory-store.ts';
import { namesFor } from './pass-names.ts';

/** The delta from version `from` to the furthest version that fits. `newest` must be the store's head. */
export async function deltaFrom(
  store: DirectoryStore,
  signer: OnlineSigner,
  from: number,
  newest: Head,
): Promise<{ head: Head; bytes: Uint8Array }> {
  const changes = store.changesAfter(from, MAX_DELTA_ENTRIES);
  const version = from + changes.length;
  const head = version === newest.version ? newest : await signHead(signer, store.stateAt(version));
  return { head, bytes: encodeDelta(head, changes) };
}

/**
 * Answers a query at the newest head, in a replica or in the sequencer. Throws `version-unknown` for a delta from a
 * later version, `not-found` for a piece beyond the last, and what {@link namesFor} does.
 */
export async function answer(store: DirectoryStore, signer: OnlineSigner, head: Head, query: Query): Promise<Reading> {
  const { holder, proof, piece, delta, news, want, names } = query;
  if (delta !== undefined && delta > head.version) {
    throw new SakmpError(
      'version-unknown',
      `The ${head.kind} directory is at version ${head.version}, so there is no delta from ${delta}. Take a snapshot.`,
    );
  }
  if (piece !== undefined && piece >= pieceCount(head.size)) {
    throw new SakmpError('not-found', `The last piece of this directory is ${pieceCount(head.size) - 1}.`);
  }
  const changes = news === undefined || news > head.version ? undefined : store.changesAfter(news, MAX_PARCEL_ENTRIES);
  return {
    head: head.bytes,
    parameters: store.parameters,
    key: holder === undefined ? undefined : keyAt(store, holder)?.slice(),
    proof: proof === undefined ? undefined : encodeProof(store, head, proof),
    piece: piece === undefined ? undefined : encodePiece(store, head, piece),
    news: changes && news === head.version - changes.length ? encodeDelta(head, changes) : undefined,
    pages: want ? store.pages.pageSet.pagesFor(want, Date.now(), MAX_PARCEL_PAGES).map(({ bytes }) => bytes) : [],
    names: names && namesFor(store, head, names),
    // Last, since the tree may change while it awaits a signature.
    delta: delta === undefined ? undefined : (await deltaFrom(store, signer, delta, head)).bytes,
  };
}
