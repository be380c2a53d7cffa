import { utf8ToBytes } from '@noble/hashes/utils.js';
import { decode, Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { CLOCK_TOLERANCE, KEY_BYTES, NONCE_BYTES, SIGNATURE_BYTES } from '../core/limits.ts';
import { fromText, toText } from '../core/text.ts';
import type { CryptoProvider } from '../crypto/provider.ts';
import { type Signer, signAs, verifyFrom } from '../crypto/schnorr.ts';
import { sha256 } from '../crypto/sha256.ts';

/** The `Authorization` scheme of a request that a device signed. */
export const SIGNATURE_SCHEME = 'Sakmp-Signature';
/** The `Authorization` scheme of a request with a ticket. */
export const TICKET_SCHEME = 'Sakmp-Ticket';

/** The parts of an HTTP request that a device signs. */
export interface RequestContent {
  readonly method: string;
  /** From `/v1` on, with the query. */
  readonly path: string;
  readonly body: Uint8Array;
}

/** Who signed a request. The RTA accepts each nonce once, so a signed request cannot be replayed. */
export interface RequestStamp {
  readonly publicKey: Uint8Array;
  readonly time: number;
  readonly nonce: Uint8Array;
}

function signedBytes({ method, path, body }: RequestContent, time: number, nonce: Uint8Array): Uint8Array {
  const writer = new Writer().u48(time).bytes(nonce).sized(utf8ToBytes(method)).sized(utf8ToBytes(path));
  return writer.bytes(sha256(body)).finish();
}

/** The `Authorization` header that proves possession of the signer's key for this one request. */
export async function signRequest(
  signer: Signer,
  authority: Uint8Array,
  content: RequestContent,
  { time, nonce }: Omit<RequestStamp, 'publicKey'>,
): Promise<string> {
  const { signature } = await signAs(signer, 'request', authority, signedBytes(content, time, nonce));
  const credential = Writer.versioned().bytes(signer.publicKey).u48(time).bytes(nonce).bytes(signature);
  return `${SIGNATURE_SCHEME} ${toText(credential.finish())}`;
}

/** Checks the text after {@link SIGNATURE_SCHEME}. A valid signature also shows that the key is on the curve. */
export function verifyRequest(
  crypto: CryptoProvider,
  authority: Uint8Array,
  content: RequestContent,
  credential: string,
  now: number,
): RequestStamp {
  const what = 'request signature';
  const { signature, ...stamp } = decode(fromText(credential, what), what, (reader) => ({
    publicKey: reader.version().bytes(KEY_BYTES),
    time: reader.u48(),
    nonce: reader.bytes(NONCE_BYTES),
    signature: reader.bytes(SIGNATURE_BYTES),
  }));
  if (Math.abs(stamp.time - now) > CLOCK_TOLERANCE) {
    throw new SakmpError(
      'clock-skew',
      `The device's clock says ${new Date(stamp.time).toISOString()} and the RTA's says ${new Date(now).toISOString()}. ` +
        "Set the device's clock.",
    );
  }
  if (
    !verifyFrom(crypto, stamp.publicKey, 'request', authority, signedBytes(content, stamp.time, stamp.nonce), signature)
  ) {
    throw new SakmpError('unauthenticated', "The request's signature is wrong, or was made for another authority.");
  }
  return stamp;
}
