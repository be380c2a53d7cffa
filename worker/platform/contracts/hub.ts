import type { FeedEnding } from '../../../protocol/api/terms.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import type { Outcome } from '../calls.ts';
import type { Query, Reading } from './sequencer.ts';
import type { SlotSet } from './slot-set.ts';

/** The header in which the Worker hands a hub an {@link Admission}. */
export const ADMISSION_HEADER = 'Sakmp-Admission';

/** The Worker's word that an RSU held this key at this version of the RSU directory. */
export interface Admission {
  readonly slot: number;
  readonly key: string;
  readonly version: number;
  /** Whether it reads parcels. */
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
  /** Possible clones, whose word counts for nothing. A hub of the first release does not say. */
  readonly twins?: number[];
  /** When the last of the RSUs that were connected at the time acknowledged it. */
  readonly time: number | null;
}

/** A hub's RSUs that are connected, and those of them that hold the newest versions. */
export interface Census {
  readonly connected: SlotSet;
  readonly current: SlotSet;
  readonly twins?: number[];
  /** The older of the online keys that its two heads are of. */
  readonly keyEpoch?: number;
  /** The lowest version that a connected RSU last acknowledged. */
  readonly oldest: Readonly<Record<Kind, number | null>>;
}

/** A version of each directory. */
export type Versions = Readonly<Record<Kind, number>>;

/** One RSU's word, at one time, that it holds a version. */
export interface Receipt {
  readonly kind: Kind;
  readonly slot: number;
  readonly version: number;
  readonly time: number;
}

/** What a hub knows of some slots. */
export interface Standings {
  readonly online: SlotSet;
  readonly receipts: Receipt[];
  readonly connections?: (Connection & { readonly slot: number })[];
  readonly twins?: number[];
}

/** What others may ask of a hub. The class says what each call does. */
export interface HubCalls extends Rpc.DurableObjectBranded {
  push(bytes: Uint8Array, pages?: Uint8Array[], rest?: string[]): Promise<Outcome<string[] | undefined>>;
  read(secret: string | undefined, kind: Kind, query: Query): Promise<Outcome<Reading | null>>;
  recall(rest: string[]): Promise<Outcome<string[]>>;
  newest(kind: Kind): Promise<Outcome<Uint8Array | null>>;
  tally(kind: Kind, version: number): Promise<Outcome<Tally>>;
  census(
    newest: Versions,
    timed: readonly { readonly kind: Kind; readonly version: number }[],
  ): Promise<Outcome<Census & { arrivals: (number | null)[] }>>;
  standings(first: number, count: number): Promise<Outcome<Standings>>;
}
