import { setTimeout as sleep } from 'node:timers/promises';
import { concatBytes, randomBytes } from '@noble/hashes/utils.js';
import { udpTransport } from '../../client/node/index.ts';
import { COOKIE_BYTES } from '../../protocol/frames/cookie.ts';
import { frameType } from '../../protocol/frames/frame.ts';
import { createHello } from '../../protocol/key-agreement/messages.ts';

// The other process of the `flood` benchmark: `flooder.ts PORT COUNT MILLISECONDS` sends that many hellos to loopback,
// evenly, and never follows one up. It echoes cookies from 64 ports, which is the costliest junk for an RSU.

const [port, count, duration] = process.argv.slice(2).map(Number) as [number, number, number];
const senders = await Promise.all(
  Array.from({ length: 64 }, async () => {
    const sender = { transport: await udpTransport('127.0.0.1:0'), cookie: new Uint8Array(COOKIE_BYTES) as Uint8Array };
    sender.transport.listen((frame) => {
      if (frameType(frame) === 'cookie') sender.cookie = frame.subarray(-COOKIE_BYTES);
    });
    return sender;
  }),
);
process.send?.('ready');
const start = performance.now();
for (let sent = 0; sent < count; sent++) {
  const early = start + (sent * duration) / count - performance.now();
  if (early > 0) await sleep(early);
  const { transport, cookie } = senders[sent % senders.length] as (typeof senders)[number];
  const { core } = createHello({ tag: 1, purpose: 'session', wanted: undefined, nonce: randomBytes(16), epochs: [1] });
  await transport.send(concatBytes(core, cookie), `127.0.0.1:${port}`);
}
await Promise.all(senders.map(({ transport }) => transport.close()));
process.disconnect?.();
