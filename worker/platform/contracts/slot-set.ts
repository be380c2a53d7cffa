/** A set of slots, one bit each, low bit first. 100,000 RSUs take 12.5 KB between objects. */
export type SlotSet = Uint8Array;

/** The set of these slots. */
export function slotSetOf(slots: readonly number[]): SlotSet {
  const set = new Uint8Array((slots.reduce((most, slot) => Math.max(most, slot), -1) >> 3) + 1);
  for (const slot of slots) set[slot >>> 3] = (set[slot >>> 3] as number) | (1 << (slot & 7));
  return set;
}

/** Whether a slot is in a set. */
export function hasSlot(set: SlotSet, slot: number): boolean {
  return (((set[slot >>> 3] ?? 0) >>> (slot & 7)) & 1) === 1;
}

/** The slots that are in any of the sets. */
export function unionOf(sets: readonly SlotSet[]): SlotSet {
  const union = new Uint8Array(Math.max(0, ...sets.map(({ length }) => length)));
  for (const set of sets)
    for (let at = 0; at < set.length; at++) union[at] = (union[at] as number) | (set[at] as number);
  return union;
}

/** A set's slots, in order. */
export function* slotsIn(set: SlotSet): Generator<number> {
  for (let slot = 0; slot < set.length * 8; slot++) if (hasSlot(set, slot)) yield slot;
}
