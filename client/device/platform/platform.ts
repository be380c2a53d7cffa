import { nobleCrypto } from '../../../protocol/crypto/noble.ts';
import type { CryptoProvider } from '../../../protocol/crypto/provider.ts';
import type { Anchor } from './anchor.ts';

/** The part of the standard `fetch` that sakmp uses. */
export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

/** The part of the standard WebSocket that the feed uses. */
export interface FeedSocket {
  binaryType: string;
  send(data: string | Uint8Array<ArrayBuffer>): void;
  close(): void;
  /** Drops the connection without waiting for the other end, where the platform can. */
  terminate?(): void;
  /** The Retry-After header of a refused handshake, where the platform shows it. */
  readonly retryAfter?: string | undefined;
  /** What made the connection fail, where the platform shows it. */
  readonly failure?: unknown;
  addEventListener(type: 'message', listener: (event: { readonly data: unknown }) => void): void;
  addEventListener(type: 'close', listener: (event: { readonly code: number }) => void): void;
  addEventListener(type: 'error', listener: () => void): void;
}

/** A WebSocket class. */
export type FeedSocketClass = new (url: string, protocols: string[]) => FeedSocket;

/** The defaults that differ between runtimes. `#platform` resolves to the module for the one in use. */
export interface Platform {
  readonly crypto: CryptoProvider;
  readonly fetch: Fetch;
  readonly WebSocket: FeedSocketClass;
  /** Finds an anchor again by the URI that a storage remembers. */
  readonly anchorAt?: (uri: string, publicKey: Uint8Array) => Anchor;
}

/** The defaults in browsers and Workers. */
export const platform: Platform = {
  crypto: nobleCrypto,
  fetch: (url, init) => fetch(url, init),
  WebSocket: globalThis.WebSocket,
};
