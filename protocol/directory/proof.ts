import { copyBytes, decode, Reader, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { type DeviceId, deviceId, kindOf } from '../core/ids.ts';
import { BUCKET_SLOTS, HASH_BYTES } from '../core/limits.ts';
import { bucketLeaves, slotsInBucket } from './bucket.ts';
import { readSlotKey, writeSlotKey } from './change.ts';
import { demandRoot } from './delta.ts';
import { HEAD_BYTES, type Head, type HeadContext, readHead, verifyHead } from './head.ts';
import { climb, leafHash, parentLevel, siblingsOf } from './merkle.ts';
import { keyAt, pathFrom, type Tree } from './tree.ts';

/** What one slot held at one time, provable to anyone who pins the authority. */
export interface KeyProof {
  readonly id: DeviceId;
  /** `revoked` covers every emptied slot, retired ones too; `unknown` means that the ID was not given out yet. */
  readonly status: 'active' | 'revoked' | 'unknown';
  /** Present exactly when the status is `active`. */
  readonly key: Uint8Array | undefined;
  readonly head: Head;
  readonly bytes: Uint8Array;
}

/** The proof for one slot of a tree, which must be in the state that `head` signs. */
export function encodeProof(tree: Tree, head: Head, slot: number): Uint8Array {
  const writer = Writer.versioned().bytes(head.bytes).u32(slot);
  // Beyond the last slot the signed size is the whole proof.
  if (slot >= tree.size) return writer.finish();
  writeSlotKey(writer, keyAt(tree, slot));
  const bucket = Math.floor(slot / BUCKET_SLOTS);
  let nodes = bucketLeaves(tree.bucket(bucket), slotsInBucket(bucket, tree.size));
  for (let at = slot % BUCKET_SLOTS; nodes.length > 1; at >>>= 1, nodes = parentLevel(nodes)) {
    const sibling = nodes[at ^ 1];
    if (sibling) writer.bytes(sibling);
  }
  for (const hash of pathFrom(tree, 0, bucket)) writer.bytes(hash);
  return writer.finish();
}

/** Decodes a proof and checks its path against its head. The head itself is not verified yet. */
export function decodeProof(input: Uint8Array): KeyProof {
  const bytes = copyBytes(input);
  return decode(bytes, 'key proof', (reader) => {
    const head = readHead(reader.version());
    const slot = reader.u32();
    if (slot >= 2 ** 31) reader.fail('its slot is out of range');
    const id = deviceId(head.kind, slot);
    if (slot >= head.size) return { id, status: 'unknown', key: undefined, head, bytes };
    const key = readSlotKey(reader);
    const path = siblingsOf(slot, head.size).map(() => reader.bytes(HASH_BYTES));
    demandRoot(head, head.size, climb(leafHash(key), slot, head.size, path), 'key proof');
    return { id, status: key ? 'active' : 'revoked', key, head, bytes };
  });
}

/** Refuses a proof by its age. A newer head says nothing about this slot, so it is no reason to refuse. */
export function demandFreshProof(proof: KeyProof, now: number, maxAge: number): void {
  if (now - proof.head.time > maxAge) {
    throw new SakmpError(
      'proof-expired',
      `The key proof for ${proof.id} dates from ${new Date(proof.head.time).toISOString()} and has expired. ` +
        'Get a new one from an RSU or the RTA.',
    );
  }
}

/** Decodes a proof and checks that it is about `id`, signed by the pinned authority, and at most `maxAge` old. */
export function openProof(bytes: Uint8Array, id: DeviceId, context: HeadContext, maxAge: number): KeyProof {
  const proof = decodeProof(bytes);
  if (proof.id !== id) {
    throw new SakmpError('proof-mismatch', `This key proof is for ${proof.id}, not for ${id}. Ask another RSU.`);
  }
  verifyHead(proof.head, kindOf(id), context);
  demandFreshProof(proof, context.now, maxAge);
  return proof;
}

/** The vehicle that a proof would be about, read without any check. */
export function provenId(bytes: Uint8Array): DeviceId {
  return deviceId('vehicle', new Reader(bytes, 'key proof').pass(1 + HEAD_BYTES).u32());
}
