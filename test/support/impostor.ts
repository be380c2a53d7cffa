import { randomBytes } from '@noble/hashes/utils.js';
import { vi } from 'vitest';
import { softwareKeystore } from '../../client/device/platform/keystore.ts';
import { nativeCrypto } from '../../client/node/index.ts';
import { randomScalar } from '../../protocol/crypto/curve.ts';

/** For a device's `keystore` option, so that a test can watch or replace its signatures. */
export function newKeystore(random = randomBytes) {
  return softwareKeystore(randomScalar(random), nativeCrypto, random);
}

/** Turns a keystore's device into a stranger that uses its ID but signs with another key. Returns a function to undo that. */
export function impersonate(keystore) {
  const spy = vi.spyOn(keystore, 'sign').mockImplementation(newKeystore().sign);
  return () => spy.mockRestore();
}
