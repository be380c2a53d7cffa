import { concatBytes } from '@noble/hashes/utils.js';
import { EMPTY, Reader } from '../../../../protocol/core/bytes.ts';
import { sha256 } from '../../../../protocol/crypto/sha256.ts';
import { RELAY_CHUNK_BYTES } from '../../../../protocol/frames/limits.ts';
import { decodeFetch, encodeFetched, type Fetch } from '../../../../protocol/relay/frames.ts';
import type { DirectorySource } from '../../uplink/directory/source.ts';
import type { Cookies } from '../air/cookies.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import { codeOf, type Radio } from '../air/radio.ts';
import type { Address } from '../api/transport.ts';
import { MAX_RELAY_EDITIONS, RELAY_EDITION_LIFETIME } from '../limits.ts';

/** A document as it is sent in chunks. `number` is its `edition` on the wire, by which a caller asks for the same bytes again. */
interface ServedDocument {
  readonly number: number;
  readonly bytes: Uint8Array;
}

/** Each document has its signature within this many bytes of its start or end, and that fixes all the rest. */
const TELLING_BYTES = 256;

/** Named by its content, so that it can be made again after others' requests have pushed it out. */
function served(bytes: Uint8Array): ServedDocument {
  const digest = sha256(concatBytes(bytes.subarray(0, TELLING_BYTES), bytes.subarray(-TELLING_BYTES)));
  return { number: new Reader(digest, 'digest').u32() || 1, bytes };
}

/**
 * Serves the trust document and the RSU directory to anyone who has echoed a cookie. They are public and signed, so
 * neither side needs to be authenticated, and a vehicle whose copy has expired can still ask.
 */
export function serveRelay(radio: Radio, cookies: Cookies, source: DirectorySource): void {
  const kept = new ExpiringMap<string, ServedDocument>(radio.timers, MAX_RELAY_EDITIONS);

  const find = async ({ document, argument, edition: wanted }: Fetch): Promise<ServedDocument | undefined> => {
    const nameOf = (number: number): string => `${document} ${argument} ${number}`;
    let edition = kept.get(nameOf(wanted));
    if (!edition) {
      const rendering = document === 'trust' ? source.trust() : source[document]('rsu', argument);
      const bytes = await rendering.catch((error: unknown) => void codeOf(error));
      edition = bytes && served(bytes);
    }
    if (!edition || (wanted !== 0 && edition.number !== wanted)) return undefined;
    if (edition.bytes.length > RELAY_CHUNK_BYTES) kept.set(nameOf(edition.number), edition, RELAY_EDITION_LIFETIME);
    return edition;
  };

  const answer = async (fetch: Fetch, to: Address): Promise<void> => {
    const { number, bytes } = (await find(fetch)) ?? { number: 0, bytes: EMPTY };
    const start = fetch.chunk * RELAY_CHUNK_BYTES;
    const chunk = bytes.subarray(start, start + RELAY_CHUNK_BYTES);
    radio.send(encodeFetched({ tag: fetch.tag, edition: number, total: bytes.length, bytes: chunk }), to);
  };

  radio.onFrame('fetch', (frame, from) => {
    const fetch = decodeFetch(frame);
    if (cookies.admit(frame, from)) radio.background(answer(fetch, from));
    return undefined;
  });
}
