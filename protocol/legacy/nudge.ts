import { Writer } from '../core/bytes.ts';
import { HASH_BYTES } from '../core/limits.ts';
import type { Head } from '../directory/head.ts';
import { createAnnounce } from '../signed/broadcast.ts';

/**
 * For vehicles of release 0.1.0, which read no bulletins and take no proof about an RSU. This announce names an online
 * key that no vehicle knows, which makes each one in range, of any release, fetch the RSU directory from its sender.
 * `head` is any head of the vehicle directory.
 */
export function createNudge(head: Head): Uint8Array {
  const named = new Writer().bytes(head.bytes.subarray(0, 1 + HASH_BYTES)).u32(0xffff_ffff);
  const unknown = named.bytes(head.bytes.subarray(1 + HASH_BYTES + 4)).finish();
  return createAnnounce(
    Writer.versioned()
      .bytes(unknown)
      .u32(2 ** 31 - 1)
      .finish(),
  );
}
