import { ecb } from '@noble/ciphers/aes.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { Reader, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { deriveKey } from '../crypto/kdf.ts';
import { labelledHash } from '../crypto/labels.ts';
import { FRESHNESS } from '../frames/limits.ts';
import { CHANGE_SLACK, NAME_BYTES, PERIOD, PERIODS_PER_DAY } from './limits.ts';

// What a vehicle is called in each period. The RTA derives it all from one secret, and so stores nothing for a pass.

/** A vehicle's name on the air for one period. It is no device's ID. */
export type Pseudonym = `P-${string}`;

/** The secret from which an RTA derives all pseudonyms, with that RTA's authority. */
export interface PseudonymSecret {
  readonly authority: Uint8Array;
  readonly secret: Uint8Array;
}

/** A vehicle between two changes to its slot. */
export interface Holder {
  readonly slot: number;
  /** The version that last changed the slot other than by a scheduled renewal, or 0. */
  readonly generation: number;
}

/** A vehicle's name in one period, in both forms. */
export interface Name {
  readonly period: number;
  readonly tag: Uint8Array;
  /** Its holder, which only the RTA can read. */
  readonly sealed: Uint8Array;
}

/** What gives away a holder's tags from `period` on: its chain's value then, and the start of each next day's. */
export interface Chains {
  readonly period: number;
  readonly values: readonly Uint8Array[];
}

/** The period in which a time lies. */
export function periodOf(time: number): number {
  return Math.floor(time / PERIOD);
}

/** The last period for which passes are issued on the word of a head of this date. */
export function lastPeriod(headTime: number): number {
  return periodOf(headTime) + PERIODS_PER_DAY;
}

/** A tag as text. */
export function pseudonymOf(tag: Uint8Array): Pseudonym {
  return `P-${bytesToHex(tag)}`;
}

/** A pseudonym as someone has typed it. */
export function parsePseudonym(text: string): Pseudonym {
  const hex = /^(?:P-)?([\da-f]{32})$/i.exec(text.trim())?.[1];
  if (hex) return `P-${hex.toLowerCase()}`;
  throw new SakmpError('invalid-argument', 'A pseudonym is P- and 32 hex digits, as "sakmp pseudonyms" lists them.');
}

const dayOf = (period: number): number => Math.floor(period / PERIODS_PER_DAY);

// The period is in each hash, so that one guess is tried against one period's names only.
function hashAt(
  label: 'pass-chain' | 'pass-tag',
  authority: Uint8Array,
  period: number,
  value: Uint8Array,
): Uint8Array {
  return labelledHash(label, authority, new Writer().u32(period).bytes(value).transient()).subarray(0, NAME_BYTES);
}

/** The same chains from a later period on. They have no values if they end before it. */
export function advance(authority: Uint8Array, { period, values }: Chains, to: number): Chains {
  const [first, ...rest] = values.slice(dayOf(to) - dayOf(period));
  if (!first) return { period: to, values: [] };
  let value = first;
  for (let at = Math.max(period, dayOf(to) * PERIODS_PER_DAY); at < to; at++)
    value = hashAt('pass-chain', authority, at, value);
  return { period: to, values: [value, ...rest] };
}

/** The tag of the period at which these chains stand. */
export function tagAt(authority: Uint8Array, { period, values: [value] }: Chains): Uint8Array | undefined {
  return value && hashAt('pass-tag', authority, period, value);
}

function chainsOf(
  { authority, secret }: PseudonymSecret,
  { slot, generation }: Holder,
  first: number,
  last: number,
): Chains {
  const values = Array.from({ length: dayOf(last) - dayOf(first) + 1 }, (_, days) => {
    const info = new Writer()
      .u32(slot)
      .u48(generation)
      .u32(dayOf(first) + days);
    return deriveKey(secret, 'pass-seed', authority, info.finish()).slice(0, NAME_BYTES);
  });
  return advance(authority, { period: dayOf(first) * PERIODS_PER_DAY, values }, first);
}

/** What a bulletin says of a holder whose slot was changed at `time`: every pass that still counts, or may yet be issued. */
export function chainsToList(pseudonymSecret: PseudonymSecret, holder: Holder, time: number): Chains {
  return chainsOf(pseudonymSecret, holder, periodOf(time - FRESHNESS), lastPeriod(time + CHANGE_SLACK));
}

/** Each block that it seals is another, and the pass's signature guards the result, so the bare cipher is enough. */
function sealer({ authority, secret }: PseudonymSecret): ReturnType<typeof ecb> {
  return ecb(deriveKey(secret, 'pass-id', authority), { disablePadding: true });
}

/** A holder's names from the period `first` up to `last`. */
export function namesOf(pseudonymSecret: PseudonymSecret, holder: Holder, first: number, last: number): Name[] {
  const periods = Array.from({ length: Math.max(0, last - first + 1) }, (_, at) => first + at);
  const blocks = periods.reduce(
    (all, period) => all.u32(holder.slot).u48(holder.generation).u32(period).u16(0),
    new Writer(),
  );
  const sealed = new Reader(sealer(pseudonymSecret).encrypt(blocks.finish()), 'names');
  let chains = chainsOf(pseudonymSecret, holder, first, Math.max(first, last));
  return periods.map((period) => {
    chains = advance(pseudonymSecret.authority, chains, period);
    return { period, tag: tagAt(pseudonymSecret.authority, chains) as Uint8Array, sealed: sealed.bytes(NAME_BYTES) };
  });
}

/** Whose name this is, or undefined if it was made with another secret. */
export function holderOf(pseudonymSecret: PseudonymSecret, { period, sealed }: Name): Holder | undefined {
  const reader = new Reader(sealer(pseudonymSecret).decrypt(sealed.slice()), 'sealed ID');
  const holder = { slot: reader.u32(), generation: reader.u48() };
  return reader.u32() === period && reader.u16() === 0 ? holder : undefined;
}
