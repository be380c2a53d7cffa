import type { FeedEnding } from '../../../protocol/api/terms.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import type { Outcome } from '../calls.ts';
import type { SlotSet } from './slot-set.ts';

/** The header in which the Worker hands a hub an {@link Admission}. */
export const ADMISSION_HEADER = 'Sakmp-Admission';

/** What the Worker has checked before it hands a hub a socket: that the RSU held this key at this version. */
export interface Admission {
  readonly slot: number;
  readonly key: string;
  readonly version: number;
  /** Whether it reads parcels, which carry a delta with its bulletin pages. An RSU of release 0.1.0 does not. */
  readonly takesParcels?: boolean;
  /** The version of sakmp that it says it runs. */
  readonly software?: string | null;
}

/** An RSU's latest socket: when it opened or, if `ended` says why, when it closed. */
export interface Connection {
  readonly since: number;
  readonly ended: FeedEnding | null;
  readonly software: string | null;
}

/** What a hub knows about one version. */
export interface Tally {
  readonly confirmed: SlotSet;
  readonly online: SlotSet;
  /** The slots of possible clones, whose acknowledgements do not count. A hub of release 0.1.0 leaves it out. */
  readonly twins?: number[];
  /** When the last of the RSUs that were connected at the time acknowledged it. */
  readonly time: number | null;
}

/** A hub's RSUs that are connected, and those of them that hold the newest versions. */
export interface Census {
  readonly connected: SlotSet;
  readonly current: SlotSet;
  readonly twins?: number[];
  /** The lower of the online key epochs of the hub's two heads. */
  readonly keyEpoch?: number;
  /** The lowest version that a connected RSU last acknowledged. */
  readonly oldest: Readonly<Record<Kind, number | null>>;
}

/** A census, and for each version that was asked about, when the last RSU acknowledged it. */
export type TimedCensus = Census & { readonly arrivals: (number | null)[] };

/** One version of one directory. */
export type DirectoryVersion = Pick<Receipt, 'kind' | 'version'>;

/** A version of each directory. */
export type Versions = Readonly<Record<Kind, number>>;

/** An RSU's acknowledgement that it holds a version, and when that arrived. */
export interface Receipt {
  readonly kind: Kind;
  readonly slot: number;
  readonly version: number;
  readonly time: number;
}

/** What a hub knows of some RSUs. A hub of release 0.1.0 leaves out the last two fields. */
export interface Standings {
  readonly online: SlotSet;
  readonly receipts: Receipt[];
  readonly connections?: (Connection & { readonly slot: number })[];
  readonly twins?: number[];
}

/** The calls to a hub, besides the `fetch` that brings it a socket. `FeedHub` says what each does. */
export interface HubCalls extends Rpc.DurableObjectBranded {
  push(bytes: Uint8Array, pages?: Uint8Array[], rest?: string[]): Promise<Outcome<string[] | undefined>>;
  newest(kind: Kind): Promise<Outcome<Uint8Array | null>>;
  tally(kind: Kind, version: number): Promise<Outcome<Tally>>;
  census(newest: Versions, timed: readonly DirectoryVersion[]): Promise<Outcome<TimedCensus>>;
  standings(first: number, count: number): Promise<Outcome<Standings>>;
}
