import { utf8ToBytes } from '@noble/hashes/utils.js';
import { decode, type Reader, Writer } from '../../../../../protocol/core/bytes.ts';
import { KEY_BYTES } from '../../../../../protocol/core/limits.ts';
import type { Storage } from '../../storage/storage.ts';
import { readTwins, writeTwins } from '../../storage/twins.ts';

const RECORD = 'anchor';

/** What a device remembers of its anchor and its schedule. None of it is secret. */
export interface AnchorRecord {
  readonly publicKey: Uint8Array;
  /** Empty if the application supplies the anchor. */
  readonly uri: string;
  /** When the anchor last got the device a key, or 0 if it has yet to. */
  readonly since: number;
  /** The RTA's time between renewals, and when the device last asked for it. */
  readonly period: number;
  readonly asked: number;
  /** The stamp of a PIN that the token has refused, or empty. */
  readonly refusedPin: string;
}

const text = (reader: Reader): string => new TextDecoder().decode(reader.sized());

/** The stored record, if the device has an anchor. */
export async function readAnchorRecord(storage: Storage): Promise<AnchorRecord | undefined> {
  const record = await readTwins(storage, RECORD);
  if (!record?.length) return undefined;
  return decode(record, 'anchor record', (reader) => ({
    publicKey: reader.bytes(KEY_BYTES),
    uri: text(reader),
    since: reader.u48(),
    period: reader.u48(),
    asked: reader.u48(),
    refusedPin: text(reader),
  }));
}

/** Stores the record, or that there is no anchor any more. */
export function writeAnchorRecord(storage: Storage, record: AnchorRecord | undefined): Promise<void> {
  const writer = new Writer();
  if (record) {
    writer.bytes(record.publicKey).sized(utf8ToBytes(record.uri)).u48(record.since).u48(record.period);
    writer.u48(record.asked).sized(utf8ToBytes(record.refusedPin));
  }
  return writeTwins(storage, RECORD, writer.finish());
}
