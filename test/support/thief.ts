import { expect, onTestFinished } from 'vitest';
import { defaultCrypto } from '../../client/node/index.ts';
import { kindOf } from '../../protocol/core/ids.ts';
import { labelled } from '../../protocol/crypto/labels.ts';
import { decodeHead } from '../../protocol/directory/head.ts';

/**
 * Makes a thief out of a device's public options. Start the device with `options`, and it is honest. After `steal(device)`,
 * which must come before the revocation, it cannot reach the RTA, and it believes no bulletin and no later version of its
 * own directory. So it goes on speaking. If it learns of the revocation all the same, the test fails.
 */
export function stealable(rta, { crypto = defaultCrypto(), fetch = rta.link.fetch } = {}) {
  let theft = null;
  const after = (label, message) => {
    const prefix = Buffer.from(labelled(label, rta.authority));
    return prefix.equals(message.subarray(0, prefix.length)) ? message.subarray(prefix.length) : undefined;
  };
  const isBadNews = (message, signature) => {
    const signed = after('head', message);
    const head = signed && decodeHead(Buffer.concat([signed, signature]));
    return head ? head.kind === theft.kind && head.version > theft.version : !!after('bulletin', message);
  };
  const verifyEcdsa = (key, message, signature) =>
    !(theft && isBadNews(message, signature)) && crypto.verifyEcdsa(key, message, signature);
  return {
    options: {
      crypto: { ...crypto, verifyEcdsa },
      fetch: (...request) => (theft ? Promise.reject(new TypeError('The link is cut.')) : fetch(...request)),
    },
    steal(device) {
      const kind = kindOf(device.id);
      theft ??= { kind, version: rta.version(kind) };
      let hasNoticed = device.isRevoked;
      device.on('self-revoked', () => (hasNoticed = true));
      onTestFinished(() => expect(hasNoticed, `the thief ${device.id} fell silent`).toBe(false));
      return device;
    },
  };
}
