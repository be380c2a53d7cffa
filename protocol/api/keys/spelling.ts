import { brainpoolP256r1 } from '@noble/curves/misc.js';
import { p256 } from '@noble/curves/nist.js';
import { secp256k1 } from '@noble/curves/secp256k1.js';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { attempt, type CryptoProvider } from '../../crypto/provider.ts';
import { bytesOf } from './bytes-of.ts';
import { echo, Fault, likePrivateKey, PRIVATE_KEY } from './fault.ts';

/** Faster arithmetic than the pure JavaScript that runs everywhere. */
export interface KeyOptions {
  /** Gives the 65 bytes of a compressed P-256 point, and throws if there is no such point. */
  readonly decompress?: (point: Uint8Array) => Uint8Array;
  /** Tells whether 32 bytes beside a key are its private half. */
  readonly crypto?: CryptoProvider;
}

function decompressWithNoble(point: Uint8Array): Uint8Array {
  return p256.Point.fromBytes(point).toBytes(false);
}

// DER has one encoding, so a P-256 SubjectPublicKeyInfo is one of these two and then the point.
const SPKI = /^30(?:59(?=.{42}0342)|39(?=.{42}0322))301306072a8648ce3d020106082a8648ce3d03010703..00/;

/** Other algorithms and curves, by the DER of their object identifiers. */
const FOREIGN_OIDS: Readonly<Record<string, string>> = {
  '06052b8104000a': 'secp256k1',
  '06052b81040021': 'P-224',
  '06052b81040022': 'P-384',
  '06052b81040023': 'P-521',
  '06092b2403030208010107': 'brainpoolP256r1',
  '06092b240303020801010b': 'brainpoolP384r1',
  '06082a811ccf5501822d': 'SM2',
  '06032b6570': 'Ed25519',
  '06032b656e': 'X25519',
  '06032b6571': 'Ed448',
  '06092a864886f70d010101': 'RSA',
};

/** Other curves, by the bytes in a coordinate. */
const FOREIGN_SIZES: Readonly<Record<number, string>> = { 28: 'P-224', 48: 'P-384 or brainpoolP384r1', 66: 'P-521' };

/** Other curves of the same size, which only a whole point tells apart. */
const FOREIGN_CURVES = Object.entries({ secp256k1, brainpoolP256r1 });

const FORMS = 'Give a P-256 public key as hex, base64, PEM or JWK, or in a certificate or a request for one.';

function invalid(cause: string): Fault {
  return new Fault('invalid-key', `${cause} ${FORMS}`);
}

function wrongCurve(name: string): Fault {
  return new Fault('wrong-curve', `The key is for ${name}, and devices use the curve P-256. Ask for a P-256 key.`);
}

const OFF_CURVE = new Fault(
  'invalid-key',
  'The key is not a point on the curve P-256. It is mistyped or damaged, or belongs to another curve.',
);

function fromJwk(text: string): string | Fault {
  const jwk = attempt(() => JSON.parse(text) as Record<string, unknown>);
  if (!jwk) return invalid('The key starts like a JWK, but is not valid JSON.');
  if ('d' in jwk || 'k' in jwk) return PRIVATE_KEY;
  if (jwk.kty === 'RSA') return wrongCurve('RSA');
  if (typeof jwk.crv === 'string' && jwk.crv !== 'P-256') return wrongCurve(echo(jwk.crv));
  const [x, y] = [jwk.x, jwk.y].map((part) => (typeof part === 'string' ? bytesOf(part) : undefined));
  if (jwk.kty === 'EC' && jwk.crv && x?.length === 32 && y?.length === 32) return `04${bytesToHex(x)}${bytesToHex(y)}`;
  return invalid('The JWK needs "kty":"EC", "crv":"P-256", and x and y of 32 bytes each.');
}

function fromDer(hex: string): string | Fault {
  const prefix = SPKI.exec(hex)?.[0];
  if (prefix) return hex.slice(prefix.length);
  if (/^3082.{4}308[12]/.test(hex)) return invalid('This is a damaged certificate, or a bundle of another kind.');
  const foreign = Object.entries(FOREIGN_OIDS).find(([oid]) => hex.slice(0, 64).includes(oid));
  return foreign ? wrongCurve(foreign[1]) : invalid('The key is DER, but not an SPKI that names its curve.');
}

/** The SEC1 point in `text`, in hex and not yet checked. */
function pointIn(text: string): string | Fault {
  // The commonest spelling needs no decoding.
  if (/^0[234](?:[0-9a-f]{64}){1,2}$/i.test(text)) return text.toLowerCase();
  if (text.startsWith('{')) return fromJwk(text);
  if (/^(ssh|ecdsa)-\S+ AAAA/.test(text)) return invalid('The key is in the form of SSH.');
  if (/^\d{72,78}$/.test(text)) return likePrivateKey('key');
  let body = text;
  if (text.includes('-----BEGIN')) {
    if (text.indexOf('-----BEGIN') !== text.lastIndexOf('-----BEGIN')) {
      return new Fault('ambiguous', 'The cell has more than one PEM block. Give each device a row of its own.');
    }
    const [, type, inside] = /-----BEGIN ([A-Z0-9 ]+)-----(.*)-----END \1-----/s.exec(text) ?? [];
    if (inside === undefined) return invalid('The PEM block has no END line.');
    if (type === 'RSA PUBLIC KEY') return wrongCurve('RSA');
    body = inside;
  }
  const bytes = bytesOf(body);
  if (!bytes) return invalid('The key is not whole hex or base64.');
  if (bytes.length === 32 || (bytes.length === 33 && bytes[0] === 0)) return likePrivateKey('key');
  return bytes[0] === 0x30 && bytes.length !== 64 ? fromDer(bytesToHex(bytes)) : bytesToHex(bytes);
}

/** Whether `hex` is an uncompressed point on P-256, in lower case. Going by way of bytes costs four times as much. */
export function isWholePoint(hex: string): boolean {
  if (!/^04[0-9a-f]{128}$/.test(hex)) return false;
  const [x, y] = [BigInt(`0x${hex.slice(2, 66)}`), BigInt(`0x${hex.slice(66)}`)];
  return attempt(() => p256.Point.fromAffine({ x, y }).assertValidity() ?? true) ?? false;
}

/** The public key in a cell as an uncompressed point in hex, which has been checked to lie on P-256. */
export function readKey(text: string, { decompress = decompressWithNoble }: KeyOptions): string | Fault {
  const written = pointIn(text);
  if (written instanceof Fault) return written;
  // Secure elements give x and y with no byte in front.
  const isRaw = written.length === 128;
  const hex = isRaw ? `04${written}` : written;
  const size = hex.length / 2;
  const coordinate = /^0[23]/.test(hex) ? size - 1 : hex.startsWith('04') ? (size - 1) / 2 : 0;
  if (coordinate !== 32) {
    const foreign = FOREIGN_SIZES[coordinate];
    const expected = 'a point has 33 that start with 02 or 03, or 65 that start with 04';
    return foreign ? wrongCurve(foreign) : invalid(`The key has ${size} bytes, where ${expected}.`);
  }
  if (isWholePoint(hex)) return hex;
  const point = hexToBytes(hex);
  if (size === 33) return attempt(() => bytesToHex(decompress(point))) ?? OFF_CURVE;
  const other = FOREIGN_CURVES.find(([, curve]) => attempt(() => curve.Point.fromBytes(point)));
  if (other) return wrongCurve(other[0]);
  return isRaw ? invalid('The key has 64 bytes, which are not the x and y of a point on P-256.') : OFF_CURVE;
}

/** The compressed form of a key from {@link readKey}. */
export function compress(key: string): string {
  return `0${2 + (Number.parseInt(key.slice(-1), 16) & 1)}${key.slice(2, 66)}`;
}

/** Whether a line has something like a key in it, which no title or heading has. */
export function hasKeyText(line: string): boolean {
  return /-----BEGIN |"kty"|[0-9a-f]{64}|(?:[0-9a-f]{2}[: ]){32}|(?<![\w+/-])(?:A[\w+/-]{43}|[BM][\w+/-]{60}|[\w+/-]{86})/i.test(
    line,
  );
}
