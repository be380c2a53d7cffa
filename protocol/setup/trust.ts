import { equalBytes } from '@noble/curves/utils.js';
import { copyBytes, decode, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { MAX_PARAMETER_SETS, SIGNATURE_BYTES } from '../core/limits.ts';
import { labelled } from '../crypto/labels.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import { type Certificate, openCertificate } from './certificate.ts';
import type { OnlineSigner } from './online-signer.ts';
import { encodeParameters, type Parameters, readParameters } from './parameters.ts';

/** The verified trust document: the online key's certificate and the parameter sets that this key signed. */
export interface Trust {
  readonly certificate: Certificate;
  /** When the parameters were signed. */
  readonly time: number;
  /** Newest first. Older sets stay so that devices which have not synced yet can still be met. */
  readonly parameters: readonly Parameters[];
  readonly bytes: Uint8Array;
}

/** Signs the parameter sets in force, newest first. */
export async function signTrust(signer: OnlineSigner, sets: readonly Parameters[], time: number): Promise<Uint8Array> {
  const { certificate, key } = signer;
  const writer = new Writer().u32(certificate.keyEpoch).u48(time).u8(sets.length);
  for (const set of sets) writer.bytes(encodeParameters(set));
  const signed = writer.finish();
  const signature = await key.sign(labelled('parameters', certificate.authority, signed));
  return Writer.versioned().sized(certificate.bytes).bytes(signed).bytes(signature).finish();
}

/** Refuses anything that belongs to another authority than the pinned one. */
export function demandAuthority(found: Uint8Array, pinned: Uint8Array, what: string): void {
  if (!equalBytes(found, pinned)) {
    throw new SakmpError(
      'wrong-authority',
      `This ${what} is from another authority than the one this device trusts. Check the RTA's address.`,
    );
  }
}

/** Decodes a trust document and verifies it from the pinned authority down. */
export function openTrust(input: Uint8Array, authority: Uint8Array, crypto: CryptoProvider): Trust {
  const bytes = copyBytes(input);
  return decode(bytes, 'trust document', (reader) => {
    const certificate = openCertificate(reader.version().sized(), crypto);
    demandAuthority(certificate.authority, authority, 'trust document');
    const start = reader.offset;
    if (reader.u32() !== certificate.keyEpoch) reader.fail('its parameters are of another key epoch');
    const time = reader.u48();
    const count = reader.u8();
    if (count < 1 || count > MAX_PARAMETER_SETS) reader.fail(`it has ${count} parameter sets`);
    const parameters = Array.from({ length: count }, () => readParameters(reader));
    if (parameters.some((set, index) => set.epoch >= (parameters[index - 1]?.epoch ?? Infinity))) {
      reader.fail('its parameter sets are out of order');
    }
    const message = labelled('parameters', authority, reader.since(start));
    if (!crypto.verifyEcdsa(certificate.onlineKey, message, reader.bytes(SIGNATURE_BYTES))) {
      throw new SakmpError('bad-signature', 'The online key did not sign these parameters. Fetch them again.');
    }
    return { certificate, time, parameters, bytes };
  });
}

/**
 * Whether `next` replaces `held`: by root, then key epoch, then time. A newer root outranks any epoch, so that it can
 * undo what the thief of an old root certified. Going back to a replaced root or online key is an error.
 */
export function isNewerTrust(held: Trust, next: Trust): boolean {
  const [before, after] = [held.certificate, next.certificate];
  const keepsRoots = before.roots.every((root, index) => {
    const other = after.roots[index];
    return other !== undefined && equalBytes(root, other);
  });
  if (keepsRoots && (after.roots.length > before.roots.length || after.keyEpoch > before.keyEpoch)) return true;
  if (keepsRoots && after.keyEpoch === before.keyEpoch && equalBytes(after.onlineKey, before.onlineKey)) {
    return next.time > held.time;
  }
  throw new SakmpError(
    'trust-rollback',
    `This trust document (root ${after.roots.length}, key epoch ${after.keyEpoch}) does not follow the one held ` +
      `(root ${before.roots.length}, key epoch ${before.keyEpoch}). Its source is out of date or not the RTA.`,
  );
}
