import { attempt, type CryptoProvider } from '../../../protocol/crypto/provider.ts';
import { decodeHead, HEAD_BYTES, type Head, signerOf, verifyHead } from '../../../protocol/directory/head.ts';
import { decodeProof } from '../../../protocol/directory/proof.ts';
import type { Certificate } from '../../../protocol/setup/certificate.ts';
import { openTrust } from '../../../protocol/setup/trust.ts';
import { demandIdentity } from '../../device/uplink/identity/identity.ts';
import { readRecord } from '../../device/uplink/storage/records.ts';
import type { Storage } from '../../device/uplink/storage/storage.ts';

/** Heads that somebody has seen: given outright, or held in a device's storage, which may be in use. */
export type Witness = { /** What findings call it. */ readonly name: string } & (
  | { readonly heads: readonly Uint8Array[] }
  | { readonly storage: Storage }
);

/** A head with the name of its witness. */
export interface WitnessedHead {
  readonly witness: string;
  readonly head: Head;
}

/** What a witness has: heads and, from a device, the certificate that it holds, perhaps of an earlier key. */
export interface WitnessState {
  readonly witnessed: WitnessedHead[];
  readonly certificate: Certificate | undefined;
}

const HEAD_RECORD = /^(vehicle|rsu)s\.(head|fork-\d+)$/;

async function storedHeads(storage: Storage): Promise<Head[]> {
  await demandIdentity(storage);
  const heads: Head[] = [];
  // Each of these records is replaced in one step, so a running device's lock is not needed.
  for (const name of (await storage.list()).filter((each) => HEAD_RECORD.test(each))) {
    const record = await readRecord(storage, name);
    for (let at = 0; record && at < record.length; at += HEAD_BYTES) {
      heads.push(decodeHead(record.subarray(at, at + HEAD_BYTES)));
    }
  }
  const proof = await readRecord(storage, 'own-proof');
  return proof ? [...heads, decodeProof(proof).head] : heads;
}

/** Collects what a witness has, and changes nothing. */
export async function readWitness(
  witness: Witness,
  authority: Uint8Array,
  crypto: CryptoProvider,
): Promise<WitnessState> {
  const heads = 'heads' in witness ? witness.heads.map(decodeHead) : await storedHeads(witness.storage);
  const trust = 'storage' in witness ? await readRecord(witness.storage, 'trust') : undefined;
  return {
    witnessed: heads.map((head) => ({ witness: witness.name, head })),
    certificate: trust && attempt(() => openTrust(trust, authority, crypto).certificate),
  };
}

/** Whether the key that a head names signed it, however long ago. Undefined if no certificate names that key. */
export function isSigned(head: Head, known: readonly Certificate[], crypto: CryptoProvider): boolean | undefined {
  for (const each of known) {
    const certificate = {
      ...each,
      expires: Infinity,
      previous: each.previous && { ...each.previous, until: Infinity },
    };
    if (!attempt(() => signerOf(head, certificate, head.time))) continue;
    return attempt(() => verifyHead(head, head.kind, { certificate, crypto, now: head.time }) ?? true) ?? false;
  }
  return undefined;
}
