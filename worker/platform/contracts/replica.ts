import type { Kind } from '../../../protocol/core/ids.ts';
import type { Name } from '../../../protocol/pass/names.ts';
import type { Want } from '../../../protocol/revocation/want.ts';
import type { Outcome } from '../calls.ts';

/** What a caller wants to read from one directory. All parts are answered at the same head. */
export interface Query {
  /** The key in this slot. */
  readonly holder?: number | undefined;
  /** The key proof of this slot. */
  readonly proof?: number | undefined;
  /** The piece of a snapshot with this index. */
  readonly piece?: number | undefined;
  /** The changes after this version, as many as fit one delta. */
  readonly delta?: number | undefined;
  /** The changes after this version, but only if all of them fit a parcel. */
  readonly news?: number | undefined;
  /** The bulletin pages that a device in this position lacks. */
  readonly want?: Want | undefined;
  readonly names?: NameQuery | undefined;
}

/** A vehicle's request, signed with `key`, for its pseudonyms in `count` periods from period `first` on. */
export interface NameQuery {
  readonly slot: number;
  readonly key: Uint8Array;
  readonly first: number;
  readonly count: number;
}

/** The answer to a {@link Query}. `key` answers its `holder`, and `pages` its `want`. */
export interface Reading {
  readonly head: Uint8Array;
  /** The parameter sets in force, as text. Only the RSU directory has them. */
  readonly parameters: string[] | undefined;
  readonly key: Uint8Array | undefined;
  readonly proof: Uint8Array | undefined;
  readonly piece: Uint8Array | undefined;
  readonly delta: Uint8Array | undefined;
  readonly news: Uint8Array | undefined;
  readonly pages: Uint8Array[];
  readonly names: Name[] | undefined;
}

/** The calls to a read replica. `ReadReplica` says what each does. */
export interface ReplicaCalls extends Rpc.DurableObjectBranded {
  /** `kind` repeats what the replica's name says, because a replica of release 0.2.0 does not read its name. */
  read(onlineKey: string | undefined, kind: Kind, query: Query): Promise<Outcome<Reading | null>>;
  recall(rest: string[]): Promise<Outcome<string[]>>;
}
