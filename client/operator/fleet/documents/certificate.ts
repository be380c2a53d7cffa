import { p256 } from '@noble/curves/nist.js';
import { sha256, sha384, sha512 } from '@noble/hashes/sha2.js';
import { bytesToHex } from '@noble/hashes/utils.js';
import { CertificationRequest } from '@peculiar/asn1-csr';
import { AsnConvert } from '@peculiar/asn1-schema';
import {
  BasicConstraints,
  Certificate,
  DirectoryString,
  type Extension,
  Extensions,
  id_ce_basicConstraints,
  id_ce_keyUsage,
  id_ce_subjectAltName,
  type Name,
  SubjectAlternativeName,
  type SubjectPublicKeyInfo,
} from '@peculiar/asn1-x509';
import { Fault } from '../../../../protocol/api/keys/fault.ts';
import { readKey } from '../../../../protocol/api/keys/spelling.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { vinsIn } from '../cells/vin.ts';

/** What an X.509 certificate or a PKCS #10 request says of a device. */
export interface CertificateContent {
  /** Its SubjectPublicKeyInfo in hex. */
  readonly key: string;
  /** Every name of its subject. */
  readonly names: string[];
  readonly commonName: string | undefined;
  readonly warning?: string | undefined;
}

const COMMON_NAME = '2.5.4.3';
const EXTENSION_REQUEST = '1.2.840.113549.1.9.14';
/** By the identifiers of ECDSA with each. */
const HASHES: Readonly<Record<string, (bytes: Uint8Array) => Uint8Array>> = {
  '1.2.840.10045.4.3.2': sha256,
  '1.2.840.10045.4.3.3': sha384,
  '1.2.840.10045.4.3.4': sha512,
};

function valuesOf(name: Name | undefined, type?: string): string[] {
  const attributes = Array.from(name ?? [], (part) => Array.from(part)).flat();
  return attributes.filter((each) => (type ?? each.type) === each.type).map(({ value }) => value.toString());
}

function described(subject: Name, key: SubjectPublicKeyInfo, extensions: readonly Extension[]): CertificateContent {
  const extension = extensions.find(({ extnID }) => extnID === id_ce_subjectAltName);
  const others = Array.from(extension ? AsnConvert.parse(extension.extnValue, SubjectAlternativeName) : []).flatMap(
    ({ dNSName, uniformResourceIdentifier, directoryName, otherName }) => [
      dNSName ?? uniformResourceIdentifier ?? '',
      (otherName && attempt(() => AsnConvert.parse(otherName.value, DirectoryString).toString())) ?? '',
      ...valuesOf(directoryName),
    ],
  );
  return {
    key: bytesToHex(new Uint8Array(AsnConvert.serialize(key))),
    names: [...valuesOf(subject), ...others],
    commonName: valuesOf(subject, COMMON_NAME).at(-1),
  };
}

function fromCertificate(der: Uint8Array, issuers: Set<string>): CertificateContent | Fault {
  const { subject, issuer, subjectPublicKeyInfo, validity, ...rest } = AsnConvert.parse(
    der,
    Certificate,
  ).tbsCertificate;
  const extensions = Array.from(rest.extensions ?? []);
  const certified = described(subject, subjectPublicKeyInfo, extensions);
  const [own, issuedBy] = [valuesOf(subject).join(), valuesOf(issuer).join()];
  if (own !== issuedBy) issuers.add(issuedBy);
  const constraints = extensions.find(({ extnID }) => extnID === id_ce_basicConstraints);
  // OpenSSL marks whatever it self-signs as an authority, so the mark alone does not make it one.
  if (
    constraints &&
    AsnConvert.parse(constraints.extnValue, BasicConstraints).cA &&
    vinsIn(certified.names.join()).length === 0
  ) {
    if (own !== issuedBy || issuers.has(own) || extensions.some(({ extnID }) => extnID === id_ce_keyUsage)) {
      return new Fault(
        'wrong-kind',
        "This is a certificate authority's certificate, not a device's. Remove or skip it.",
      );
    }
    return { ...certified, warning: "Its certificate is marked as an authority's. Check that it is a device's." };
  }
  const end = validity.notAfter.getTime();
  const warning =
    end.getTime() < Date.now() ? `Its certificate expired on ${end.toISOString().slice(0, 10)}.` : undefined;
  return { ...certified, warning };
}

function fromRequest(der: Uint8Array): CertificateContent | Fault {
  const request = AsnConvert.parse(der, CertificationRequest);
  const { subject, subjectPKInfo, attributes } = request.certificationRequestInfo;
  const asked = Array.from(attributes ?? []).find(({ type }) => type === EXTENSION_REQUEST)?.values[0];
  const certified = described(subject, subjectPKInfo, asked ? Array.from(AsnConvert.parse(asked, Extensions)) : []);
  const key = readKey(certified.key, {});
  if (key instanceof Fault) return key;
  const hash = HASHES[request.signatureAlgorithm.algorithm];
  if (!hash)
    return new Fault('bad-signature', 'The request is not signed with SHA-256, -384 or -512. Ask for a new one.');
  const digest = hash(new Uint8Array(request.certificationRequestInfoRaw as ArrayBuffer));
  const [signature, point] = [new Uint8Array(request.signature), new Uint8Array(subjectPKInfo.subjectPublicKey)];
  if (attempt(() => p256.verify(signature, digest, point, { format: 'der', prehash: false, lowS: false })))
    return certified;
  return new Fault('bad-signature', "The request's signature is not its key's: it was altered. Ask for a new one.");
}

/** Reads a certificate or a request, if `der` is one. `issuers` gathers those of a file, to know them in a chain. */
export function readCertified(der: Uint8Array, issuers: Set<string>): CertificateContent | Fault | undefined {
  return attempt(() => fromCertificate(der, issuers)) ?? attempt(() => fromRequest(der));
}
