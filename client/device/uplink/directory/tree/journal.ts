import { Reader, Writer } from '../../../../../protocol/core/bytes.ts';
import { attempt } from '../../../../../protocol/crypto/provider.ts';
import type { Change } from '../../../../../protocol/directory/change.ts';
import { type Delta, decodeDelta } from '../../../../../protocol/directory/delta.ts';
import type { Head } from '../../../../../protocol/directory/head.ts';
import { decodeRecord, encodeRecord } from '../../storage/records.ts';
import { paceFor } from '../pace.ts';

const FRAME_NAME = 'journal';

/** What a journal holds, up to its first frame that is torn or damaged. */
export interface Journal {
  /** The version that every piece on disk has reached. */
  readonly base: Head;
  readonly changes: readonly Change[];
  readonly last: Head;
  /** The bytes that hold all this. */
  readonly sound: Uint8Array;
}

/** One delta as it is appended to a journal. A journal's first delta has no changes. */
export function journalFrame(delta: Uint8Array): Uint8Array {
  const record = encodeRecord(FRAME_NAME, delta);
  return new Writer().u32(record.length).bytes(record).finish();
}

/** Reads a journal, or gives undefined if not even its first frame is sound. */
export async function readJournal(bytes: Uint8Array): Promise<Journal | undefined> {
  const reader = new Reader(bytes, FRAME_NAME);
  const next = (): Delta | undefined =>
    attempt(() => decodeDelta(decodeRecord(FRAME_NAME, reader.bytes(reader.u32()))));
  const base = next()?.head;
  if (!base) return undefined;
  const pace = paceFor(base.size);
  const changes: Change[] = [];
  for (let last = base; ; ) {
    const end = reader.offset;
    const delta = next();
    if (delta?.from !== last.version) return { base, changes, last, sound: bytes.subarray(0, end) };
    for (const change of delta.changes) changes.push(change);
    last = delta.head;
    await pace((reader.offset - end) / 16);
  }
}
