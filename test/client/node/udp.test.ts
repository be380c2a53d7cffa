import { expect, onTestFinished, test } from 'vitest';
import { udpTransport } from '../../../client/node/index.ts';

test.each(['127.0.0.1:0', '0.0.0.0:0'])('a socket on %s does not hand a device its own frames', async (listen) => {
  const [own, other] = [await udpTransport(listen), await udpTransport('127.0.0.1:0')];
  onTestFinished(() => Promise.all([own.close(), other.close()]));
  const to = own.address.replace('0.0.0.0', '127.0.0.1');
  const first = new Promise((resolve) => own.listen((frame) => resolve([...frame])));
  await own.send(Uint8Array.of(1), to);
  await other.send(Uint8Array.of(2), to);
  expect(await first).toEqual([2]);
});
