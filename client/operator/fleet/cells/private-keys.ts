import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { bytesOf } from '../../../../protocol/api/keys/bytes-of.ts';
import { fingerprintOf } from '../../../../protocol/api/matching.ts';
import { attempt, type CryptoProvider } from '../../../../protocol/crypto/provider.ts';

const MARKED = new RegExp(
  [
    'PRIVATE KEY(?: BLOCK)?-----|PuTTY-User-Key-File|b3BlbnNzaC1rZXktdjE',
    // A JWK's private member.
    String.raw`\bd["'\\]*\s*:\s*["'\\]*[\w+/-]{40}`,
    // How PKCS #8, SEC1 and PKCS #1 start (a sequence, then a version), in base64 and in hex.
    String.raw`(?<![A-Za-z0-9+/])M(?:[A-H]\wCAQ(?:Aw|EE)|I[GH][\w+/-]AgE(?:AM|BB)|II[\w+/-]{3}IBA[AD])[\w+/-]{20}`,
    String.raw`(?<![0-9a-fA-F])30(?:[0-7]\w|81\w\w|82\w{4})0201(?:0030|0002|0104)[0-9a-fA-F]{40}`,
  ].join('|'),
);

/** Whether `text` holds something that says it is a private key: PEM, DER or a JWK. */
export function hasMarkedPrivateKey(text: string): boolean {
  return MARKED.test(text);
}

// 32 bytes in hex (with a DER sign byte, colons or spaces), base64 or decimal.
const BARE =
  /(?<![0-9a-f])(?:00)?([0-9a-f]{64})(?![0-9a-f])|(?<![0-9a-f][0-9a-f][: ])(?:00[: ])?((?:[0-9a-f]{2}[: ]){31}[0-9a-f]{2})(?![: ]?[0-9a-f]{2}\b)|(?<![\w+/-])([\w+/-]{43}=?)(?![\w+/=-])|(?<![\w+/-])(\d{72,78})(?![\w+/-])/gi;

/** Every stretch of `text` that spells 32 bytes. */
function bareSecrets(text: string): string[] {
  // Far cheaper than the search, and nearly every row stops here.
  if (!/[\w+/-]{43}|(?:[: ]\w\w){31}/.test(text)) return [];
  return Array.from(text.matchAll(BARE), ([, hex, spaced, base64, decimal]) =>
    decimal ? BigInt(decimal).toString(16).padStart(64, '0') : (hex ?? spaced ?? base64 ?? ''),
  );
}

/** Whether `text` could hold an unmarked private key. Words joined by dashes have base64's letters but not its mix. */
export function hasBareSecret(text: string): boolean {
  const count = (secret: string, letters: RegExp): number => secret.match(letters)?.length ?? 0;
  return bareSecrets(text).some(
    (secret) => secret.length > 43 || Math.min(count(secret, /[A-Z]/g), count(secret, /[a-z]/g)) >= 8,
  );
}

/** Whether `text` holds the unmarked private half of `key`, a compressed point in hex. A hash has the same form. */
export function hasPrivateHalf(text: string, key: string, crypto: CryptoProvider): boolean {
  return bareSecrets(text).some((secret) => {
    // An export has the fingerprint beside the key, and testing that would cost a multiplication a row.
    const scalar = secret === fingerprintOf(hexToBytes(key)) ? undefined : bytesOf(secret);
    return scalar && attempt(() => bytesToHex(crypto.secret(scalar).publicKey)) === key;
  });
}
