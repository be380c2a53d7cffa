import type { RepairStep } from '../../../protocol/api/recovery.ts';
import type { Outcome } from '../calls.ts';
import type { Query, Reading } from './replica.ts';
import type { SlotSet } from './slot-set.ts';

/** A sequencer's newest head, and whether it has stopped signing. */
export interface Condition {
  readonly version: number;
  /** The newest head's time, if there is a head. */
  readonly time: number | null;
  /** Why it refuses to sign, if it does. */
  readonly halted: string | null;
  /** The epoch of the online key that signed the newest head. A sequencer of release 0.1.0 leaves it out. */
  readonly keyEpoch?: number | undefined;
}

/** The hubs that a sequencer pushes to, and the devices that are in its directory. */
export interface Audience {
  readonly hubs: string[];
  readonly live: SlotSet;
}

/** How much of its sequencer's directory a read replica holds. */
export interface ReplicaPosition {
  /** The `DirectoryStore.incarnation` that `version` and `serial` belong to. */
  readonly edition: string;
  readonly version: number;
  /** The serial number of its newest bulletin page. */
  readonly serial: number;
}

/** What takes a read replica one step further. If `edition` is not the replica's own, it starts again from nothing. */
export interface ReplicaUpdate {
  readonly edition: string;
  readonly delta: Uint8Array;
  readonly pages: { readonly serial: number; readonly bytes: Uint8Array }[];
  readonly parameters: string[] | undefined;
  readonly passSecret: string | undefined;
  /** Milliseconds for which it may answer without asking again, or null if it is still behind. */
  readonly lease: number | null;
}

/** The calls to a sequencer. `DirectorySequencer` says what each does. */
export interface SequencerCalls extends Rpc.DurableObjectBranded {
  drain(onlineKey?: string): Promise<Outcome<number>>;
  rebuild(head: Uint8Array, actor: string): Promise<Outcome<RepairStep>>;
  reconcile(actor: string): Promise<Outcome<RepairStep>>;
  read(onlineKey: string | undefined, query: Query): Promise<Outcome<Reading>>;
  follow(onlineKey: string | undefined, held: ReplicaPosition): Promise<Outcome<ReplicaUpdate>>;
  condition(onlineKey?: string): Promise<Outcome<Condition>>;
  head(): Promise<Outcome<Uint8Array>>;
  proof(slot: number): Promise<Outcome<Uint8Array>>;
  subscribe(hub: string): Promise<Outcome<Uint8Array>>;
  audience(): Promise<Outcome<Audience>>;
}
