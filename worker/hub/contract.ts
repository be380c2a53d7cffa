import type { Kind } from '../../protocol/ids.ts';
import type { Outcome } from '../platform/calls.ts';
import type { SlotSet } from './slots.ts';

/** The header in which the Worker hands a hub an {@link Admission}. */
export const ADMISSION_HEADER = 'Sakmp-Admission';

/** The Worker's word that an RSU held this key at this version of the RSU directory. */
export interface Admission {
  readonly slot: number;
  readonly key: string;
  readonly version: number;
}

/** What a hub knows about one version. */
export interface Tally {
  readonly confirmed: SlotSet;
  readonly online: SlotSet;
  /** When the last of the RSUs that were connected at the time acknowledged it. */
  readonly time: number | null;
}

/** A hub's RSUs that are connected, and those of them that hold the newest versions. */
export interface Census {
  readonly connected: SlotSet;
  readonly current: SlotSet;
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

/** What others may ask of a hub. The class says what each call does. */
export interface HubCalls extends Rpc.DurableObjectBranded {
  push(bytes: Uint8Array): Promise<Outcome<void>>;
  newest(kind: Kind): Promise<Outcome<Uint8Array | null>>;
  tally(kind: Kind, version: number): Promise<Outcome<Tally>>;
  census(
    newest: Versions,
    timed: readonly { readonly kind: Kind; readonly version: number }[],
  ): Promise<Outcome<Census & { arrivals: (number | null)[] }>>;
  standings(first: number, count: number): Promise<Outcome<{ online: SlotSet; receipts: Receipt[] }>>;
}
