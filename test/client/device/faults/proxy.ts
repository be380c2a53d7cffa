import { once } from 'node:events';
import { connect, createServer } from 'node:net';

const FILLER = new Uint8Array(65_536);

const reply = (status, headers, body = '') =>
  [`HTTP/1.1 ${status}`, 'Connection: close', ...headers, '', body].join('\r\n');

function pour(link) {
  const flow = { near: link.near, bytes: 0 };
  link.poured.push(flow);
  const more = () => {
    flow.bytes += FILLER.length;
    if (!link.near.destroyed) link.near.write(FILLER, () => setImmediate(more));
  };
  more();
}

/** What the proxy says in the RTA's place. */
const ANSWERS = {
  429: ({ near }) => near.end(reply('429 Too Many Requests', ['Retry-After: 20'])),
  500: ({ near }) => near.end(reply('500 Internal Server Error', [], 'oops')),
  portal: ({ near }) => near.end(reply('200 OK', ['Content-Type: text/html'], '<html>Sign in</html>')),
  endless(link) {
    link.near.write(reply('200 OK', ['Content-Type: application/octet-stream']));
    pour(link);
  },
  cut: ({ near }) => near.resetAndDestroy(),
};

/** A TCP proxy on loopback in front of a loopback server. It has one fault at a time, from `fail` until `heal`. */
export async function startProxy(target) {
  const links = new Set();
  const poured = [];
  let fault = 'none';
  // What is swallowed never arrives, so such a connection stays dead. A stalled one delivers late.
  const swallows = (link) => (link.isDead ||= fault === 'blackhole');
  const server = createServer((near) => {
    const far = connect(new URL(target).port, '127.0.0.1');
    const link = { near, poured };
    links.add(link);
    near.on('data', (bytes) => {
      link.isFeed ||= bytes.includes('GET /v1/feed');
      if (swallows(link)) return;
      link.isDead = fault in ANSWERS;
      if (link.isDead) ANSWERS[fault](link);
      else far.write(bytes);
    });
    far.on('data', (bytes) => {
      if (swallows(link)) return;
      if (fault === 'stall') link.held ??= [];
      // A stall lets the first byte through, so that it falls inside a message.
      if (link.held?.length === 0) near.write(bytes.subarray(0, 1));
      if (link.held) link.held.push(bytes.subarray(link.held.length === 0 ? 1 : 0));
      else near.write(bytes);
    });
    // Either side may reset at any moment.
    for (const socket of [near, far]) socket.on('error', () => {});
    near.on('close', () => links.delete(link) && far.destroy());
    far.on('close', () => link.isDead || near.end());
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  return {
    url: `http://127.0.0.1:${server.address().port}`,
    /** `blackhole`, `stall`, `oversized`, or one of the answers above. */
    fail(name) {
      fault = name;
      for (const link of links) {
        if (name in ANSWERS) link.near.resetAndDestroy();
        if (name === 'oversized' && link.isFeed && !link.isDead) {
          link.isDead = true;
          // The start of a binary WebSocket message of 64 MiB, which `ws` would take by default.
          link.near.write(Uint8Array.of(0x82, 127, 0, 0, 0, 0, 4, 0, 0, 0));
          pour(link);
        }
      }
    },
    heal() {
      fault = 'none';
      for (const link of links) {
        for (const bytes of link.held ?? []) link.near.write(bytes);
        link.held = undefined;
      }
    },
    /** The most bytes that went into one endless answer before the client hung up, or undefined while one is open. */
    mostPoured: () =>
      poured.every(({ near }) => near.destroyed) ? Math.max(0, ...poured.map(({ bytes }) => bytes)) : undefined,
    close() {
      server.close();
      for (const { near } of links) near.destroy();
    },
  };
}
