import { WebSocket } from 'ws';
import { MAX_DOWNLOAD_BYTES } from '../../protocol/limits.ts';
import { USER_AGENT } from '../../protocol/version.ts';
import type { Platform } from '../device/platform/platform.ts';
import { defaultCrypto } from './openssl-crypto.ts';
import { anchorAt } from './pkcs11/anchor.ts';

// Node 20 has no WebSocket, and that of later versions can neither cap a message nor drop a dead connection.
class CappedSocket extends WebSocket {
  retryAfter: string | undefined;

  constructor(url: string, protocols: string[]) {
    super(url, protocols, { maxPayload: MAX_DOWNLOAD_BYTES, perMessageDeflate: false, headers: USER_AGENT });
    this.on('unexpected-response', (_request, response) => {
      this.retryAfter = response.headers['retry-after'];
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
  WebSocket: CappedSocket,
};
