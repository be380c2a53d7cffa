import { equalBytes } from '@noble/curves/utils.js';
import { decode, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { MAX_DELTA_ENTRIES } from '../core/limits.ts';
import { type Change, readChange } from './change.ts';
import { type Head, readHead } from './head.ts';

/** The changes that lead up to a head. With no changes it is a heartbeat, or a notice that there is more to fetch. */
export interface Delta {
  /** The version before the first change. */
  readonly from: number;
  readonly changes: readonly Change[];
  readonly head: Head;
}

/** Joins a head and the last changes before it, each as `encodeChange` gives it. */
export function encodeDelta(head: Head, changes: readonly Uint8Array[]): Uint8Array {
  const writer = Writer.versioned().bytes(head.bytes).u16(changes.length);
  for (const change of changes) writer.bytes(change);
  return writer.finish();
}

/** Decodes a delta, whose keys are views of `bytes`. Nothing in it is verified yet. */
export function decodeDelta(bytes: Uint8Array): Delta {
  return decode(bytes, 'delta', (reader) => {
    const head = readHead(reader.version());
    const count = reader.u16();
    if (count > head.version) reader.fail('it starts before version 0');
    let entries = 0;
    const changes = Array.from({ length: count }, () => {
      const change = readChange(reader);
      entries += change.entries.length;
      return entries > MAX_DELTA_ENTRIES ? reader.fail(`it has more than ${MAX_DELTA_ENTRIES} entries`) : change;
    });
    return { from: head.version - count, changes, head };
  });
}

/** Refuses contents that are not what a head signed. */
export function demandRoot(head: Head, size: number, root: Uint8Array, what: string): void {
  if (size !== head.size || !equalBytes(root, head.root)) {
    throw new SakmpError(
      'root-mismatch',
      `This ${what} does not lead to the root that the RTA signed for version ${head.version}. It was altered on the way.`,
    );
  }
}
