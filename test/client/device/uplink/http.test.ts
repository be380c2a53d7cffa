import { once } from 'node:events';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  MAX_RETRY_AFTER,
  POLL_INTERVAL,
  REQUEST_TIMEOUT,
  STALL_TIMEOUT,
} from '../../../../client/device/uplink/limits.ts';
import { memoryStorage } from '../../../../client/device/uplink/storage/memory.ts';
import { Uplink } from '../../../../client/device/uplink/uplink.ts';
import { platform } from '../../../../client/node/platform.ts';
import { KINDS } from '../../../../protocol/core/ids.ts';
import { HEARTBEAT, HOUR, MINUTE, SECOND } from '../../../../protocol/core/limits.ts';
import { decodeAcknowledgement, FEED_PING, FEED_PONG } from '../../../../protocol/revocation/feed.ts';
import { rejectionOf } from '../../../support/outcome.ts';
import { grow, keyFor, newRig, recorder } from './directory/rig.ts';

const BINARY = { 'content-type': 'application/octet-stream' };
const PROBLEM = { 'content-type': 'application/problem+json' };

/** Enrols a device at a publisher, and opens it with the options that `change` gives. */
async function newDevice(kind, change) {
  const { publisher, clock } = await newRig();
  const options = { ...publisher.link, storage: memoryStorage() };
  await (await Uplink.enrol(kind, { ...options, token: publisher.token(kind) }, () => {})).close();
  const heard = recorder();
  const device = await Uplink.open(kind, { ...options, ...(await change(publisher, clock)) }, heard.emit);
  onTestFinished(() => device.close());
  return { ...heard, device, publisher, clock };
}

async function listening(answer) {
  const server = createServer((request, response) => answer(response, request)).listen(0, '127.0.0.1');
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return { server, url: `http://127.0.0.1:${server.address().port}` };
}

/** A vehicle whose RTA's address leads to a server that answers in this way. */
async function facing(answer) {
  const { url } = await listening(answer);
  return { url, ...(await newDevice('vehicle', () => ({ url, fetch: undefined }))) };
}

function endless(response) {
  const more = () => response.destroyed || response.write(new Uint8Array(65_536), more);
  more();
}

describe('an answer that is not the RTA at work', () => {
  test.each([
    ['a sign-in page', 'bad-response', (r) => r.writeHead(200, { 'content-type': 'text/html' }).end('<html>')],
    ['a bare 500', 'bad-response', (r) => r.writeHead(500).end('oops')],
    ['an endless body', 'bad-response', (r) => endless(r.writeHead(200, BINARY))],
    ['an endless problem', 'bad-response', (r) => endless(r.writeHead(503, PROBLEM))],
    ['an unknown code', 'bad-response', (r) => r.writeHead(400, PROBLEM).end('{"code":"constructor"}')],
    ['a bare 429', 'rate-limited', (r) => r.writeHead(429).end()],
    ['a reset', 'rta-unreachable', (r) => r.destroy()],
    ['a cut body', 'rta-unreachable', (r) => r.writeHead(200, BINARY).write('a', () => r.destroy())],
  ])('such as %s gives %s and names the address', async (_, code, answer) => {
    const { device, url } = await facing(answer);
    await expect(device.sync()).rejects.toMatchObject({ code, message: expect.stringContaining(url) });
  });

  test('such as a redirect is not followed', async () => {
    const paths = [];
    const { device } = await facing((r, { url }) => paths.push(url) && r.writeHead(307, { location: '/other' }).end());
    expect(await rejectionOf(device.sync())).toBe('bad-response');
    expect(paths).toEqual(['/v1/sync', '/v1/trust']);
  });

  test('cannot put control characters, a credential or a flood into an error', async () => {
    const { device } = await facing((response, { headers }) => {
      const detail = `\u001b[2J\n\u202e${headers.authorization} ${'again '.repeat(1000)}`;
      response.writeHead(403, PROBLEM).end(JSON.stringify({ code: 'forbidden', detail }));
    });
    const { code, message } = await device.rta.uploadReports([Uint8Array.of(1)]).catch((error) => error);
    expect(code).toBe('forbidden');
    expect(message).toContain('Sakmp-Signature … again');
    expect(message).not.toMatch(/\p{C}/u);
    expect(message.length).toBeLessThan(400);
  });

  test.each([
    ['7', 7 * SECOND],
    ['Tue, 01 Jan 2030 00:01:00 GMT', MINUTE],
    ['99999999', MAX_RETRY_AFTER],
    ['soon', undefined],
  ])('gives Retry-After %s as %s', async (header, retryAfter) => {
    const { device } = await facing((response) => response.writeHead(429, { 'retry-after': header }).end());
    await expect(device.rta.uploadReports([Uint8Array.of(1)])).rejects.toMatchObject({
      code: 'rate-limited',
      retryAfter,
    });
  });

  test.each(['time', 'closing'])('such as silence ends by %s, and its connection is dropped', async (way) => {
    const responses = [];
    const { device, clock } = await facing((response) => responses.push(response));
    const outcome = rejectionOf(device.sync());
    await expect.poll(() => responses.length).toBe(1);
    await (way === 'time' ? clock.advance(STALL_TIMEOUT) : device.close());
    expect(await outcome).toBe(way === 'time' ? 'rta-unreachable' : 'closed');
    await expect.poll(() => responses[0].destroyed).toBe(true);
  });

  test('such as a trickle ends at the time limit of a request', async () => {
    const { device, clock } = await newDevice('vehicle', (_, { after }) => {
      const pull = (stream) => new Promise((go) => after(SECOND, go)).then(() => stream.enqueue(Uint8Array.of(1)));
      return { fetch: async () => new Response(new ReadableStream({ pull }), { headers: BINARY }) };
    });
    const outcomes = [];
    rejectionOf(device.sync()).then((code) => outcomes.push(code));
    await clock.advance(REQUEST_TIMEOUT - 1);
    expect(outcomes).toEqual([]);
    await clock.advance(1);
    expect(outcomes).toEqual(['rta-unreachable']);
  });
});

describe('a device that follows', () => {
  const states = (of) => of('feed').map(({ state }) => state);

  test('polls without a feed, backs off while the RTA is away, and finds it again within a minute', async () => {
    const times = [];
    const { device, publisher, clock, of } = await newDevice('rsu', ({ fetch }, { now }) => ({
      fetch(url, init) {
        if (url.endsWith('/sync')) times.push(now());
        return fetch(url, init);
      },
    }));
    device.follow();
    await clock.advance(10 * SECOND);
    publisher.online = false;
    await clock.advance(3 * MINUTE);
    times.length = 0;
    await clock.advance(3 * MINUTE);
    const gaps = times.slice(1).map((time, index) => time - times[index]);
    expect(Math.min(...gaps)).toBeGreaterThanOrEqual(20 * SECOND);
    expect(new Set(gaps).size).toBeGreaterThan(1);
    expect(of('warning').map(({ error }) => error.code)).toEqual(['rta-unreachable']);

    publisher.online = true;
    for (const id of ['R-0', 'R-1']) {
      publisher.revoke(id);
      await clock.advance(MINUTE);
      expect(device.mirror.peek(id)).toBeUndefined();
    }
    expect(states(of)).toEqual(['polling', 'offline', 'polling']);
    await device.close();
    expect(clock.timers.size).toBe(0);
  });

  test.each(['the hubs', 'all of the RTA'])(
    'settles at no more than 10 requests a minute with %s down',
    async (what) => {
      const times = [];
      const { device, publisher, clock } = await newDevice('rsu', ({ fetch, link }, { now }) => ({
        fetch: (url, init) => times.push(now()) && fetch(url, init),
        WebSocket: class extends link.WebSocket {
          counted = times.push(now());
        },
      }));
      publisher.online = what === 'the hubs';
      device.follow();
      await clock.advance(3 * MINUTE);
      times.length = 0;
      await clock.advance(30 * MINUTE);
      const inMinuteFrom = (start) => times.filter((time) => time >= start && time < start + MINUTE).length;
      expect(times.length).toBeGreaterThan(30);
      expect(Math.max(...times.map(inMinuteFrom))).toBeLessThanOrEqual(10);
    },
  );

  test('sends nothing until the longest Retry-After has passed', async () => {
    let requests = 0;
    const { device, clock } = await newDevice('rsu', (_, { after }) => ({
      async fetch(url) {
        requests++;
        const isLate = url.endsWith('/sync');
        if (isLate) await new Promise((go) => after(SECOND, go));
        return new Response('', { status: 429, headers: { 'retry-after': isLate ? '59' : '10' } });
      },
    }));
    device.follow();
    await clock.advance(0);
    const before = requests;
    await clock.advance(MINUTE - 1);
    expect(requests).toBe(before);
    await clock.advance(1);
    expect(requests).toBeGreaterThan(before);
  });

  test("also takes the Retry-After of the feed's handshake", async () => {
    const { server, url } = await listening(() => {});
    server.on('upgrade', (_, socket) => socket.end('HTTP/1.1 503 Busy\r\nRetry-After: 30\r\n\r\n'));
    const { device, of } = await newDevice('rsu', () => ({ url, WebSocket: platform.WebSocket }));
    device.follow();
    await expect.poll(() => of('warning')[0]?.error.retryAfter).toBe(30 * SECOND);
  });

  /** A following RSU on a socket that answers pings, and gets only what the test pushes. */
  async function fedRsu() {
    const [listeners, acknowledged, syncs] = [{}, [], []];
    const rsu = await newDevice('rsu', (publisher, clock) => ({
      fetch(url, init) {
        if (url.endsWith('/sync')) syncs.push(clock.now());
        return publisher.fetch(url, init);
      },
      WebSocket: class {
        addEventListener = (type, listener) => Object.assign(listeners, { [type]: listener });
        send(data) {
          if (data === FEED_PING) listeners.message({ data: FEED_PONG });
          else acknowledged.push(decodeAcknowledgement(data));
        }
        close() {}
      },
    }));
    const push = (delta) => listeners.message({ data: delta.buffer });
    const beat = async (kinds) => {
      for (const kind of kinds) push(await rsu.publisher.delta(kind, rsu.device.mirror.head(kind).version));
      await rsu.clock.advance(HEARTBEAT);
    };
    rsu.device.follow();
    await rsu.clock.advance(0);
    await beat(KINDS);
    return { ...rsu, push, beat, acknowledged, syncs };
  }

  test('syncs between a quarter and half an hour apart while the feed brings heads', async () => {
    const { beat, syncs, of } = await fedRsu();
    for (let count = 0; count < 60; count++) await beat(KINDS);
    const gaps = syncs.slice(1).map((time, index) => time - syncs[index]);
    expect(gaps.length).toBeGreaterThanOrEqual(4);
    expect(Math.min(...gaps)).toBeGreaterThanOrEqual(15 * MINUTE);
    expect(Math.max(...gaps)).toBeLessThanOrEqual(30 * MINUTE + POLL_INTERVAL);
    expect(states(of).at(-1)).toBe('live');
  });

  test.each([
    ['withholds', false],
    ['puts off with older versions', true],
  ])('fetches within ten minutes a revocation that a live feed %s', async (_, dribbles) => {
    const { beat, push, publisher, of } = await fedRsu();
    const id = publisher.register('vehicle', keyFor(7));
    await beat(KINDS);
    const held = publisher.version('vehicle');
    for (let seed = 10; seed < 20; seed++) publisher.register('vehicle', keyFor(seed));
    publisher.revoke(id);
    for (let count = 0; count < (10 * MINUTE) / HEARTBEAT; count++) {
      if (dribbles) push(await publisher.delta('vehicle', held + count, held + count + 1));
      await beat(['rsu']);
    }
    expect(of('revoked')).toEqual([{ name: 'revoked', id }]);
    expect(states(of).at(-1)).toBe('live');
  });

  test('fetches a change that is too large for the feed at a moment of its own', async () => {
    const delays = new Set();
    for (let count = 0; count < 3; count++) {
      const { push, publisher, clock, syncs, device } = await fedRsu();
      grow(publisher, 'rsu', 4000);
      await device.sync();
      publisher.revoke('R-0');
      const start = clock.now();
      push(await publisher.delta('rsu', publisher.version('rsu')));
      await clock.advance(5 * SECOND);
      expect(device.mirror.peek('R-0')).toBeUndefined();
      delays.add(syncs.at(-1) - start);
    }
    expect(delays.size).toBeGreaterThan(1);
  });

  test('acknowledges versions that arrive together once', async () => {
    const { push, publisher, clock, acknowledged } = await fedRsu();
    const deltas = [];
    for (const id of ['R-0', 'R-1', 'R-2']) {
      publisher.revoke(id);
      deltas.push(await publisher.delta('rsu', publisher.version('rsu') - 1));
    }
    acknowledged.length = 0;
    for (const delta of deltas) push(delta);
    await clock.advance(SECOND);
    expect(acknowledged).toEqual([{ kind: 'rsu', keyEpoch: 1, version: publisher.version('rsu') }]);
  });

  test.each([
    [undefined, 17.9 * HOUR],
    [HOUR, 1.5 * HOUR],
  ])(
    'as a vehicle with a `syncInterval` of %s, keeps all new with one request in that time',
    async (syncInterval, time) => {
      let requests = 0;
      const { device, publisher, clock, of } = await newDevice('vehicle', ({ fetch }) => ({
        syncInterval,
        fetch: (url, init) => ++requests && fetch(url, init),
      }));
      device.follow();
      await clock.advance(0);
      const ownProof = device.standing.ownProof.bytes;
      publisher.revoke('R-0');
      await clock.advance(time + 2 * MINUTE);
      expect([of('revoked'), of('expiring'), requests]).toEqual([[{ name: 'revoked', id: 'R-0' }], [], 2]);
      expect(device.standing.ownProof.bytes).not.toEqual(ownProof);
      expect(states(of)).toEqual(['polling']);
    },
  );
});
