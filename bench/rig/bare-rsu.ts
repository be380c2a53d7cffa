import { once } from 'node:events';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { WebSocket } from 'ws';
import { type Keystore, softwareKeystore } from '../../client/device/platform/keystore.ts';
import { settingsOf } from '../../client/device/uplink/options.ts';
import { Rta } from '../../client/device/uplink/rta/rta.ts';
import { memoryStorage } from '../../client/index.ts';
import type { OperatorClient } from '../../client/operator/client.ts';
import { MAX_IMPORT_ROWS } from '../../protocol/api/limits.ts';
import type { DeviceId } from '../../protocol/core/ids.ts';
import { MINUTE } from '../../protocol/core/limits.ts';
import { randomScalar } from '../../protocol/crypto/curve.ts';
import { type Delta, decodeDelta } from '../../protocol/directory/delta.ts';
import { decodeParcel } from '../../protocol/directory/parcel.ts';
import { FEED_PING, FEED_PROTOCOL, FEED_TICKET_PREFIX, PARCEL_FEED_PROTOCOL } from '../../protocol/revocation/feed.ts';
import { check } from './measure.ts';

/** Just often enough that a hub keeps the socket. */
const PING_INTERVAL = 4 * MINUTE;
const settings = settingsOf({ storage: memoryStorage() });

/** Where an RTA is, and its authority in hex. */
export interface Place {
  readonly url: string;
  readonly authority: string;
}

/** A signer with this private key, or with a new one. */
export function keystoreOf(privateKey = randomScalar(settings.random)): Keystore {
  return softwareKeystore(privateKey, settings.crypto, settings.random);
}

/** The SDK's calls to the RTA, without a device that verifies and stores the answers. */
export function callerOf({ url, authority }: Place, id: DeviceId, keystore: Keystore): Rta {
  return new Rta(url, hexToBytes(authority), keystore, settings, id);
}

/** Imports RSUs with new keys, and gives the private keys in the order of their slots. */
export async function importRsus(operator: OperatorClient, count: number, anchors = false): Promise<Uint8Array[]> {
  const keys = Array.from({ length: count }, () => randomScalar(settings.random));
  for (let first = 0; first < count; first += MAX_IMPORT_ROWS) {
    const chunk = keys.slice(first, first + MAX_IMPORT_ROWS);
    const rows = chunk.map((key) => ({ key: bytesToHex(keystoreOf(key).publicKey) }));
    check(
      (await operator.importRows({ kind: 'rsu', anchors, rows })).imported === rows.length,
      'every RSU is imported',
    );
  }
  return keys;
}

/** The delta in a message of the feed. */
export function deltaIn(message: Uint8Array): Delta {
  return decodeDelta(decodeParcel(message).deltas[0] as Uint8Array);
}

/** Opens an RSU's feed with a real ticket, and hands `take` each parcel. */
export async function openBareFeed(
  caller: Rta,
  take: (message: Uint8Array, socket: WebSocket) => void,
): Promise<WebSocket> {
  const protocols = [PARCEL_FEED_PROTOCOL, FEED_PROTOCOL, FEED_TICKET_PREFIX + (await caller.ticket()).text];
  const socket = new WebSocket(`${caller.http.url.replace('http', 'ws')}/v1/feed`, protocols, {
    perMessageDeflate: false,
  });
  socket.on('message', (message: Buffer, isBinary) => isBinary && take(message, socket));
  await once(socket, 'open');
  const pings = setInterval(() => socket.send(FEED_PING), PING_INTERVAL);
  return socket.on('close', () => clearInterval(pings)).on('error', () => socket.terminate());
}
