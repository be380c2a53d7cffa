import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { copyBytes, decode, Writer } from '../core/bytes.ts';
import { demandPositive, SakmpError } from '../core/errors.ts';
import { type DeviceId, packId, unpackId } from '../core/ids.ts';
import { DAY, SIGNATURE_BYTES } from '../core/limits.ts';
import { nobleCrypto } from '../crypto/noble.ts';
import { attempt } from '../crypto/provider.ts';
import { verifyFrom } from '../crypto/schnorr.ts';
import { verifyHead } from '../directory/head.ts';
import { openProof } from '../directory/proof.ts';
import { type Received, withPayload } from '../frames/payload.ts';
import { POOL_NAME_BYTES } from '../key-derivation/pool.ts';
import { openCertificate } from '../setup/certificate.ts';
import { demandAuthority, openTrust } from '../setup/trust.ts';

const EVIDENCE_KINDS = ['sent', 'received'] as const;

/** What a device signs about one sealed message. */
export interface Attestation {
  /** Whether the signer sent the message or received it. */
  readonly kind: (typeof EVIDENCE_KINDS)[number];
  readonly sender: DeviceId;
  readonly recipient: DeviceId;
  readonly pool: Uint8Array;
  readonly keyId: number;
  /** The sender's clock. */
  readonly time: number;
  readonly payload: Uint8Array;
}

/** The bytes that are signed. */
export function encodeAttestation({ kind, sender, recipient, pool, keyId, time, payload }: Attestation): Uint8Array {
  const writer = new Writer().oneOf(EVIDENCE_KINDS, kind).u32(packId(sender)).u32(packId(recipient));
  return writer.bytes(pool).u16(keyId).u48(time).sized(payload).finish();
}

/** All that a third party needs, so that evidence stays checkable after the signer's key is revoked or replaced. */
export function encodeEvidence(
  certificate: Uint8Array,
  proof: Uint8Array,
  signed: Uint8Array,
  signature: Uint8Array,
): Uint8Array {
  return Writer.versioned().sized(certificate).sized(proof).bytes(signed).bytes(signature).finish();
}

/** What a piece of evidence proves. */
export interface Evidence extends Omit<Attestation, 'pool'>, Received {
  /** The sender of a message that was `sent`, and the recipient of one that was `received`. */
  readonly signer: DeviceId;
  /** The name of the session's key pool. */
  readonly pool: string;
  /** When the RTA vouched for the signer's key. Compare it and `time` with the date of any revocation. */
  readonly keyProvenAt: number;
  /** Of the online key that vouched. Whoever has stolen that key can make evidence of any date under it. */
  readonly keyEpoch: number;
}

/** How strictly evidence is judged. */
export interface EvidenceOptions {
  /** How many milliseconds older than the message the proof of the signer's key may be. The default is 7 days. */
  readonly maxProofAge?: number | undefined;
  /** Today's `/v1/trust`, or a device's `trust`. Evidence is then refused if its online key no longer counts. */
  readonly trust?: Uint8Array | undefined;
}

/** The longest default offline limit, that of the RSU directory. */
const MAX_PROOF_AGE = 7 * DAY;

/**
 * Checks a signed message or receipt with nothing but the authority's identity, in hex. A number stands for
 * `maxProofAge`.
 */
export function verifyEvidence(
  evidence: Uint8Array,
  authority: string,
  options: EvidenceOptions | number = {},
): Evidence {
  const { maxProofAge = MAX_PROOF_AGE, trust }: EvidenceOptions =
    typeof options === 'number' ? { maxProofAge: options } : options;
  if (maxProofAge !== 0) demandPositive('maxProofAge', maxProofAge);
  const pinned = attempt(() => hexToBytes(authority));
  if (!pinned) throw new SakmpError('invalid-argument', 'The authority is 64 hex digits, as "sakmp status" prints it.');
  return decode(copyBytes(evidence), 'piece of evidence', (reader) => {
    const certificate = openCertificate(reader.version().sized(), nobleCrypto);
    demandAuthority(certificate.authority, pinned, 'evidence');
    const proofBytes = reader.sized();
    const start = reader.offset;
    const claim = {
      kind: reader.oneOf(EVIDENCE_KINDS),
      sender: unpackId(reader.u32()),
      recipient: unpackId(reader.u32()),
      pool: bytesToHex(reader.bytes(POOL_NAME_BYTES)),
      keyId: reader.u16(),
      time: reader.u48(),
    };
    const payload = reader.sized();
    const signed = reader.since(start);
    const signer = claim.kind === 'sent' ? claim.sender : claim.recipient;
    const { key, head } = openProof(
      proofBytes,
      signer,
      { certificate, crypto: nobleCrypto, now: claim.time },
      maxProofAge,
    );
    if (!key || !verifyFrom(nobleCrypto, key, 'evidence', pinned, signed, reader.bytes(SIGNATURE_BYTES))) {
      throw new SakmpError('bad-signature', `${signer} did not sign this. The evidence was altered or made up.`);
    }
    if (trust) {
      const today = openTrust(trust, pinned, nobleCrypto);
      verifyHead(head, head.kind, {
        certificate: today.certificate,
        crypto: nobleCrypto,
        now: Math.max(today.time, head.time),
      });
    }
    return withPayload({ ...claim, signer, keyProvenAt: head.time, keyEpoch: head.keyEpoch }, payload);
  });
}
