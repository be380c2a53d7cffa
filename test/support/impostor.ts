import { randomBytes } from '@noble/hashes/utils.js';
import { vi } from 'vitest';
import { softwareKeystore } from '../../client/device/platform/keystore.ts';
import { nativeCrypto } from '../../client/node/index.ts';
import { randomScalar } from '../../protocol/crypto/curve.ts';

/** Turns a device into a stranger that uses its ID but signs with a key of its own. Returns a function to undo that. */
export function impersonate(device) {
  const stranger = softwareKeystore(randomScalar(randomBytes), nativeCrypto, randomBytes);
  const spy = vi.spyOn(device.uplink.keystore, 'sign').mockImplementation(stranger.sign);
  return () => spy.mockRestore();
}
