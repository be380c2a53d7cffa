import type { RepairStep } from '../../../protocol/api/recovery.ts';
import type { Name } from '../../../protocol/pass/names.ts';
import type { Want } from '../../../protocol/revocation/want.ts';
import type { Outcome } from '../calls.ts';
import type { RosterOrder, RosterResults, Withdrawn } from './roster.ts';

/** How a sequencer is doing. */
export interface Condition {
  readonly version: number;
  /** The newest head's time, if there is a head. */
  readonly time: number | null;
  readonly halted: string | null;
  /** Of the newest head. The first release does not say. */
  readonly keyEpoch?: number | undefined;
}

/** Who should hold a version. */
export interface Audience {
  readonly hubs: string[];
  /** One bit a slot, low bit first, set for the active devices. */
  readonly live: Uint8Array;
}

/** What is wanted of one directory, all at one head. */
export interface Query {
  /** The key in this slot. */
  readonly holder?: number | undefined;
  /** The key proof of this slot. */
  readonly proof?: number | undefined;
  readonly piece?: number | undefined;
  /** The delta from this version, as far as one goes. */
  readonly delta?: number | undefined;
  /** The same, but only if it is small and reaches the newest head. */
  readonly news?: number | undefined;
  /** The pages that this holder lacks. */
  readonly want?: Want | undefined;
  readonly names?: NameQuery | undefined;
}

/** A vehicle's request for its names in `count` periods, signed with `key`. */
export interface NameQuery {
  readonly slot: number;
  readonly key: Uint8Array;
  readonly first: number;
  readonly count: number;
}

/** The answer to a query. */
export interface Reading {
  readonly head: Uint8Array;
  /** The parameter sets in force, as text. The RSU directory has them. */
  readonly parameters: string[] | undefined;
  readonly key: Uint8Array | undefined;
  readonly proof: Uint8Array | undefined;
  readonly piece: Uint8Array | undefined;
  readonly delta: Uint8Array | undefined;
  readonly news: Uint8Array | undefined;
  readonly pages: Uint8Array[];
  readonly names: Name[] | undefined;
}

/** How far a copy is. */
export interface Held {
  readonly edition: string;
  readonly version: number;
  readonly serial: number;
}

/** One step for a copy. With another edition than its own, it is the first step of that. */
export interface Update {
  readonly edition: string;
  readonly delta: Uint8Array;
  readonly pages: { readonly serial: number; readonly bytes: Uint8Array }[];
  readonly parameters: string[] | undefined;
  readonly passSecret: string | undefined;
  /** Milliseconds for which it may answer by itself, or null if it is still behind. */
  readonly lease: number | null;
}

/** What others may ask of a sequencer. The class says what each call does. */
export interface SequencerCalls extends Rpc.DurableObjectBranded {
  drain(secret?: string): Promise<Outcome<number>>;
  rebuild(bytes: Uint8Array, actor: string): Promise<Outcome<RepairStep>>;
  reconcile(actor: string): Promise<Outcome<RepairStep>>;
  read(secret: string | undefined, query: Query): Promise<Outcome<Reading>>;
  follow(secret: string | undefined, held: Held): Promise<Outcome<Update>>;
  condition(secret?: string): Promise<Outcome<Condition>>;
  head(): Promise<Outcome<Uint8Array>>;
  proof(slot: number): Promise<Outcome<Uint8Array>>;
  subscribe(hub: string): Promise<Outcome<Uint8Array>>;
  audience(): Promise<Outcome<Audience>>;
  withdrawn(hash: string): Promise<Outcome<Withdrawn>>;
  changeRoster(order: RosterOrder): Promise<Outcome<RosterResults[keyof RosterResults]>>;
}
