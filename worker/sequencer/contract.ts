import type { RepairStep } from '../../protocol/api/recovery.ts';
import type { Outcome } from '../platform/calls.ts';

/** How a sequencer is doing. */
export interface Condition {
  readonly version: number;
  /** The newest head's time, if there is a head. */
  readonly time: number | null;
  readonly halted: string | null;
}

/** Who should hold a version. */
export interface Audience {
  readonly hubs: string[];
  /** One bit a slot, low bit first, set for the active devices. */
  readonly live: Uint8Array;
}

/** What others may ask of a sequencer. The class says what each call does. */
export interface SequencerCalls extends Rpc.DurableObjectBranded {
  drain(): Promise<Outcome<number>>;
  rebuild(bytes: Uint8Array, actor: string): Promise<Outcome<RepairStep>>;
  reconcile(actor: string): Promise<Outcome<RepairStep>>;
  signedKey(slot: number): Promise<Outcome<{ version: number; key: Uint8Array | null }>>;
  condition(): Promise<Outcome<Condition>>;
  head(): Promise<Outcome<Uint8Array>>;
  delta(from: number): Promise<Outcome<Uint8Array>>;
  piece(index: number): Promise<Outcome<Uint8Array>>;
  proof(slot: number): Promise<Outcome<Uint8Array>>;
  subscribe(hub: string): Promise<Outcome<Uint8Array>>;
  audience(): Promise<Outcome<Audience>>;
}
