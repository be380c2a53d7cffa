import { bytesToHex, randomBytes, utf8ToBytes } from '@noble/hashes/utils.js';
import WebSocket from 'ws';
import { softwareKeystore } from '../../client/device/platform/keystore.ts';
import { nativeCrypto } from '../../client/node/native-crypto.ts';
import { DIRECTORY_NAMES } from '../../protocol/api/terms.ts';
import { kindOf } from '../../protocol/core/ids.ts';
import { randomScalar } from '../../protocol/crypto/curve.ts';
import { decodeDelta } from '../../protocol/directory/delta.ts';
import { openProof } from '../../protocol/directory/proof.ts';
import { signRequest } from '../../protocol/enrolment/request.ts';
import { encodeAcknowledgement, FEED_PROTOCOL, FEED_TICKET_PREFIX } from '../../protocol/revocation/feed.ts';

// A device that speaks the HTTP contract by hand, so that the Worker is tested apart from the SDK.

export function newKey() {
  const signer = softwareKeystore(randomScalar(randomBytes), nativeCrypto, randomBytes);
  return { ...signer, hex: bytesToHex(signer.publicKey) };
}

export async function send(rta, path, init) {
  const response = await fetch(rta.url + path, init);
  const { status, headers } = response;
  const body = headers.get('Content-Type')?.includes('json') ? await response.json() : await response.bytes();
  return { status, headers, body, code: body.code };
}

/** The options of `fetch` for a signed request. */
export async function signed(rta, key, path, json, time = Date.now(), method = 'POST') {
  const body = utf8ToBytes(json ? JSON.stringify(json) : '');
  const stamp = { time, nonce: randomBytes(16) };
  const Authorization = await signRequest(key, rta.authority, { method, path, body }, stamp);
  return { method, headers: { Authorization, 'Content-Type': 'application/json' }, body };
}

export async function enrol(rta, token, key = newKey()) {
  return send(rta, '/v1/enrolments', await signed(rta, key, '/v1/enrolments', { token }));
}

export async function askTicket(rta, key) {
  return send(rta, '/v1/tickets', await signed(rta, key, '/v1/tickets'));
}

/** An enrolled device with a ticket. */
export async function newDevice(rta, kind, token) {
  const key = newKey();
  const { body } = await enrol(rta, token ?? (await rta.token(kind)), key);
  if (!body.id) throw new Error(`The enrolment failed: ${JSON.stringify(body)}`);
  const { ticket } = (await askTicket(rta, key)).body;
  const headers = { Authorization: `Sakmp-Ticket ${ticket}` };
  return { id: body.id, key, ticket, headers, get: (path) => send(rta, path, { headers }) };
}

/** Opens the feed, or rejects with the problem that refused it. With `acknowledge` it confirms every head. */
export function openFeed(rta, { ticket }, { acknowledge = true } = {}) {
  const socket = new WebSocket(`${rta.url.replace('http', 'ws')}/v1/feed`, [
    FEED_PROTOCOL,
    FEED_TICKET_PREFIX + ticket,
  ]);
  const feed = {
    socket,
    deltas: [],
    texts: [],
    closed: new Promise((resolve) => socket.once('close', resolve)),
    acknowledge: (kind, version, keyEpoch = 1) => socket.send(encodeAcknowledgement({ kind, keyEpoch, version })),
    newest: (kind) => feed.deltas.findLast(({ head }) => head.kind === kind),
    close: () => {
      socket.close();
      return feed.closed;
    },
  };
  return new Promise((resolve, reject) => {
    socket.on('message', (data, isBinary) => {
      if (!isBinary) return feed.texts.push(String(data));
      const delta = decodeDelta(new Uint8Array(data));
      feed.deltas.push(delta);
      if (acknowledge) feed.acknowledge(delta.head.kind, delta.head.version, delta.head.keyEpoch);
      if (feed.deltas.length === 2) resolve(feed);
    });
    socket.on('error', reject);
    socket.on('unexpected-response', async (_, response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      reject(text.startsWith('{') ? JSON.parse(text) : new Error(`${response.statusCode} ${text}`));
    });
  });
}

/** Appends a change to the log in D1 without telling the sequencer, as a writer that died would. */
export function logChange(rta, kind, entries) {
  const pairs = JSON.stringify(entries.map(({ slot, key }) => [slot, key ? bytesToHex(key) : null]));
  const next = 'select coalesce(max(version), 0) + 1 from changes where kind = ?1';
  const values = [kind, bytesToHex(randomBytes(16)), Date.now(), entries.length, pairs];
  return rta.sql(`insert into changes values (?1, (${next}), ?2, ?3, ?4, ?5)`, ...values);
}

/** Entries that fill `count` slots. Nothing checks that their keys are on the curve until one is used. */
export function filler(first, count) {
  return Array.from({ length: count }, (_, at) => ({ slot: first + at, key: Uint8Array.of(2, ...randomBytes(32)) }));
}

/** What the RTA's signed directory says of an ID, verified from the authority down. */
export async function provenState(rta, id, signer = rta.signer) {
  const { body } = await rta.api('GET', `/v1/directories/${DIRECTORY_NAMES[kindOf(id)]}/proofs/${id}`);
  const context = { certificate: signer.certificate, crypto: nativeCrypto, now: Date.now() };
  const { status, key } = openProof(body, id, context, Number.POSITIVE_INFINITY);
  return key ? bytesToHex(key) : status;
}
