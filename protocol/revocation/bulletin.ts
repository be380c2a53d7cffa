import { concatBytes } from '@noble/hashes/utils.js';
import type { Writer } from '../core/bytes.ts';
import { copyBytes } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import type { Kind } from '../core/ids.ts';
import { CLOCK_TOLERANCE, MAX_CHANGE_ENTRIES, SIGNATURE_BYTES } from '../core/limits.ts';
import { labelled } from '../crypto/labels.ts';
import type { HeadContext, Signed } from '../directory/head.ts';
import { signerOf } from '../directory/head.ts';
import { frameType, HEADER_BYTES, readFrame, startFrame } from '../frames/frame.ts';
import { MAX_FRAME_BYTES } from '../frames/limits.ts';
import { MAX_CHAINS, NAME_BYTES } from '../pass/limits.ts';
import type { Chains } from '../pass/names.ts';
import { ONLINE_KEY_ID_BYTES, onlineKeyId } from '../setup/certificate.ts';
import type { OnlineSigner } from '../setup/online-signer.ts';

// A bulletin tells those who hold only key proofs which of them are void. It comes in pages, each of which is one
// frame and verifies alone.

/** The lists of pages, most urgent first. Retirements stand apart so that no revocation waits behind them. */
export const LISTS = ['rsus', 'revocations', 'retirements'] as const;

/** One series of adjoining pages. */
export type List = (typeof LISTS)[number];

/** The directory that a list is about. */
export function kindOfList(list: List): Kind {
  return list === 'rsus' ? 'rsu' : 'vehicle';
}

/** A place in the change log, fine enough for a page to end inside a version: after `entries` entries of `version`. */
export function markOf(version: number, entries = MAX_CHANGE_ENTRIES): number {
  return (version - 1) * MAX_CHANGE_ENTRIES + entries;
}

/** The version in which a mark lies. */
function versionAt(mark: number): number {
  return Math.ceil(mark / MAX_CHANGE_ENTRIES);
}

/** A slot whose key was taken away. Every proof of that slot from before `version` is void. */
export interface Listing {
  readonly slot: number;
  readonly version: number;
  /** Whether the slot got another key, and was not emptied. */
  readonly isReplaced: boolean;
  /** What voids a vehicle's passes. */
  readonly chains?: Chains | undefined;
}

/** What a page says: these are all the listings of its list after the mark `from`, up to the mark `to`. */
export interface PageContent {
  readonly list: List;
  readonly from: number;
  readonly to: number;
  /** The date of the last listing before `from`, or 0. It tells a holder whether what it lacks there can matter. */
  readonly before: number;
  /** No earlier than any listing here. The list had no later listing at this time. */
  readonly time: number;
  readonly listings: readonly Listing[];
}

/** A signed page. */
export interface BulletinPage extends PageContent, Signed {
  /** The whole frame. */
  readonly bytes: Uint8Array;
}

const REPLACED = 2 ** 31;
const MAX_VERSIONS_BACK = 0xffff;

function writePage(
  keyEpoch: number,
  signer: Uint8Array,
  { list, from, to, before, time, listings }: PageContent,
): Writer {
  const writer = startFrame('bulletin').u32(keyEpoch).bytes(signer).oneOf(LISTS, list);
  writer.u48(from).u48(to).u48(before).u48(time);
  for (const { slot, version, isReplaced, chains } of listings) {
    writer.u32(slot + (isReplaced ? REPLACED : 0)).u16(versionAt(to) - version);
    writer.u8(chains?.values.length ?? 0);
    if (chains) chains.values.reduce((rest, value) => rest.bytes(value), writer.u32(chains.period));
  }
  return writer;
}

const EMPTY_PAGE_BYTES = HEADER_BYTES + 4 + ONLINE_KEY_ID_BYTES + 1 + 4 * 6 + SIGNATURE_BYTES;

/** Whether these listings, oldest first, fit one page that ends at the mark `to`. */
export function fitsPage(listings: readonly Listing[], to: number): boolean {
  const span = versionAt(to) - (listings[0]?.version ?? Infinity);
  const size = (sum: number, { chains }: Listing): number =>
    sum + 7 + (chains ? 4 + chains.values.length * NAME_BYTES : 0);
  return span <= MAX_VERSIONS_BACK && listings.reduce(size, EMPTY_PAGE_BYTES) <= MAX_FRAME_BYTES;
}

/** Signs a page. */
export async function signPage({ key, certificate }: OnlineSigner, content: PageContent): Promise<BulletinPage> {
  const { authority, keyEpoch, onlineKey } = certificate;
  const signed = writePage(keyEpoch, onlineKeyId(authority, onlineKey), content).finish();
  return decodeBulletin(concatBytes(signed, await key.sign(labelled('bulletin', authority, signed))));
}

/** Decodes a page, which keeps its own copy of the bytes. It is not verified yet. */
export function decodeBulletin(input: Uint8Array): BulletinPage {
  if (frameType(input) !== 'bulletin') throw new SakmpError('malformed', 'This is not a page of a bulletin.');
  const bytes = copyBytes(input);
  return readFrame(bytes, (reader) => {
    const [keyEpoch, signer, list] = [reader.u32(), reader.bytes(ONLINE_KEY_ID_BYTES), reader.oneOf(LISTS)];
    const [from, to, before, time] = [reader.u48(), reader.u48(), reader.u48(), reader.u48()];
    if (from > to) reader.fail('it ends before it starts');
    const listings: Listing[] = [];
    while (reader.remaining > SIGNATURE_BYTES) {
      const [word, version] = [reader.u32(), versionAt(to) - reader.u16()];
      if (markOf(version) <= from) reader.fail('it lists a version outside its range');
      const length = reader.u8();
      if (length > MAX_CHAINS) reader.fail(`it gives ${length} chains for one vehicle`);
      const chains =
        length > 0
          ? { period: reader.u32(), values: Array.from({ length }, () => reader.bytes(NAME_BYTES)) }
          : undefined;
      listings.push({ slot: word % REPLACED, version, isReplaced: word >= REPLACED, chains });
    }
    reader.pass(SIGNATURE_BYTES);
    return { keyEpoch, signer, list, from, to, before, time, listings, bytes };
  });
}

/** Checks that the pinned authority signed this page, and not in the future. */
export function verifyPage(page: BulletinPage, { certificate, crypto, now }: HeadContext): void {
  const message = labelled('bulletin', certificate.authority, page.bytes.subarray(0, -SIGNATURE_BYTES));
  if (!crypto.verifyEcdsa(signerOf(page, certificate, now), message, page.bytes.subarray(-SIGNATURE_BYTES))) {
    throw new SakmpError('bad-signature', 'The RTA did not sign this page. It was damaged or forged on the way.');
  }
  if (page.time > now + CLOCK_TOLERANCE) {
    throw new SakmpError('head-future', "This page is dated after this device's clock. Set the clock.");
  }
}
