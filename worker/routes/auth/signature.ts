import { bytesToHex } from '@noble/hashes/utils.js';
import type { HonoRequest } from 'hono';
import { createMiddleware } from 'hono/factory';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import { type RequestStamp, SIGNATURE_SCHEME, verifyRequest } from '../../../protocol/enrolment/request.ts';
import type { Rta } from '../../platform/deployment.ts';
import { findDeviceByKey, holdsKey } from '../../registry/devices/devices.ts';
import { spendNonce } from '../../registry/devices/nonces.ts';
import { tokenStanding } from '../../registry/devices/tokens.ts';
import { credentialOf, type Routed, tokenIn } from './credential.ts';

/** Who signed a request. It asks nothing of D1, so the same request can be sent again for as long as its time is good. */
async function verifySignature(request: HonoRequest, { authority }: Rta): Promise<RequestStamp> {
  const credential = credentialOf({ req: request }, SIGNATURE_SCHEME);
  if (credential === undefined) {
    throw new SakmpError(
      'unauthenticated',
      `This route needs a device's signature: "Authorization: ${SIGNATURE_SCHEME}".`,
    );
  }
  const { pathname, search } = new URL(request.url);
  const content = {
    method: request.method,
    path: pathname + search,
    body: new Uint8Array(await request.arrayBuffer()),
  };
  try {
    return verifyRequest(nobleCrypto, authority, content, credential, Date.now());
  } catch (error) {
    if (!(error instanceof SakmpError) || error.code === 'clock-skew') throw error;
    throw new SakmpError('unauthenticated', error.message);
  }
}

/** Checks a device's signature, and sets `stamp` to who signed and when. A replay passes, so it is for reads only. */
export const requireRepeatableSignature = createMiddleware<Routed<{ stamp: RequestStamp }>>(async (c, next) => {
  c.set('stamp', await verifySignature(c.req, c.var.rta));
  await next();
});

/**
 * Checks a device's signature, refuses a replay, and sets `key` to the signer's key in hex. The nonce is stored only
 * for an active key or an open token. The route refuses anyone else, so a stranger can write nothing to D1.
 */
export const requireSignature = createMiddleware<Routed<{ key: string }>>(async (c, next) => {
  const { db } = c.var.rta;
  const stamp = await verifySignature(c.req, c.var.rta);
  const key = bytesToHex(stamp.publicKey);
  const owner = await findDeviceByKey(db, key);
  if ((owner && holdsKey(owner, key)) || (!owner && (await tokenStanding(db, await tokenIn(c.req))) === 'open')) {
    await spendNonce(db, stamp);
  }
  c.set('key', key);
  await next();
});
