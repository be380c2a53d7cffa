import type { Socket } from 'node:net';
import { type ClientOptions, WebSocket } from 'ws';
import { MAX_DOWNLOAD_BYTES } from '../../protocol/core/limits.ts';
import { USER_AGENT } from '../../protocol/core/version.ts';
import type { Platform } from '../device/platform/platform.ts';
import { defaultCrypto } from './openssl-crypto.ts';
import { anchorAt } from './pkcs11/anchor.ts';
import { proxiedFetch, proxyFor, tunnel } from './proxy.ts';

/** The options that lead a socket through the environment's proxy, if there is one. */
function routeTo(url: URL, closed: AbortSignal): ClientOptions {
  const proxy = proxyFor(url);
  if (!proxy) return {};
  const createConnection = (_: unknown, done: (error: unknown, socket?: Socket) => void): void =>
    void tunnel(proxy, url, closed).then((socket) => done(null, socket), done);
  return { createConnection } as unknown as ClientOptions;
}

// Node 20 has no WebSocket, and that of later versions can neither cap a message nor drop a dead connection.
class CappedSocket extends WebSocket {
  retryAfter: string | undefined;
  failure: unknown;

  constructor(url: string, protocols: string[]) {
    const closed = new AbortController();
    super(url, protocols, {
      maxPayload: MAX_DOWNLOAD_BYTES,
      perMessageDeflate: false,
      headers: USER_AGENT,
      ...routeTo(new URL(url), closed.signal),
    });
    this.on('close', () => closed.abort());
    this.on('error', (error) => (this.failure ??= error));
    this.on('unexpected-response', (_request, response) => {
      this.retryAfter = response.headers['retry-after'];
      this.failure = new Error(`HTTP ${response.statusCode}`);
      this.terminate();
    });
  }
}

/** The defaults on Node. */
export const platform: Platform = {
  anchorAt,
  // A getter, so that only a program which opens a device loads koffi.
  get crypto() {
    return defaultCrypto();
  },
  fetch: proxiedFetch,
  WebSocket: CappedSocket,
};
