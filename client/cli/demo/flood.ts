import { setImmediate } from 'node:timers/promises';
import { concatBytes, randomBytes } from '@noble/hashes/utils.js';
import { NONCE_BYTES } from '../../../protocol/core/limits.ts';
import { COOKIE_BYTES } from '../../../protocol/frames/cookie.ts';
import { createHello } from '../../../protocol/key-agreement/messages.ts';
import type { Address } from '../../device/radio/api/transport.ts';
import { udpTransport } from '../../node/udp.ts';
import { DEMO_FLOOD_HELLOS } from '../core/limits.ts';

/** Sends the demo's own RSU a fixed number of hellos that are never followed up, and runs `work` half way through. */
export async function duringFlood(address: Address, work: () => Promise<unknown>): Promise<number> {
  const stranger = await udpTransport('127.0.0.1:0');
  const flood = async (count: number): Promise<void> => {
    for (let sent = 0; sent < count; sent++) {
      const { core } = createHello({
        tag: 1,
        purpose: 'session',
        wanted: undefined,
        nonce: randomBytes(NONCE_BYTES),
        epochs: [1],
      });
      await stranger.send(concatBytes(core, new Uint8Array(COOKIE_BYTES)), address);
      await setImmediate();
    }
  };
  try {
    await flood(DEMO_FLOOD_HELLOS / 2);
    await Promise.all([work(), flood(DEMO_FLOOD_HELLOS / 2)]);
    return DEMO_FLOOD_HELLOS;
  } finally {
    await stranger.close();
  }
}
