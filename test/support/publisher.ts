import { p256 } from '@noble/curves/nist.js';
import { bytesToHex, randomBytes } from '@noble/hashes/utils.js';
import { systemClock } from '../../client/device/platform/clock.ts';
import { nativeCrypto } from '../../client/node/native-crypto.ts';
import { emptyChain, encodeChange, extendChain } from '../../protocol/directory/change.ts';
import { encodeDelta } from '../../protocol/directory/delta.ts';
import { signHead } from '../../protocol/directory/head.ts';
import { encodePiece, pieceCount } from '../../protocol/directory/piece.ts';
import { encodeProof } from '../../protocol/directory/proof.ts';
import { keyAt, planUpdate, treeRoot } from '../../protocol/directory/tree.ts';
import { verifyRequest } from '../../protocol/enrolment/request.ts';
import { encodeToken } from '../../protocol/enrolment/token.ts';
import { SakmpError } from '../../protocol/errors.ts';
import { deviceId, kindOf, parseId, slotOf } from '../../protocol/ids.ts';
import { DAY, MAX_DELTA_ENTRIES, MINUTE } from '../../protocol/limits.ts';
import { PROBLEM_STATUS } from '../../protocol/problems.ts';
import { createParameters } from '../../protocol/setup/parameters.ts';
import { signTrust } from '../../protocol/setup/trust.ts';
import { fromText, toText } from '../../protocol/text.ts';
import { newAuthority } from './authority.ts';

/** One directory with its whole log, in plain arrays. */
class Log {
  size = 0;
  pages = [];
  levels = [];
  states = [];
  changes = [];

  constructor(authority, kind) {
    this.authority = authority;
    this.states.push({ kind, version: 0, size: 0, root: treeRoot(this), chain: emptyChain(authority, kind) });
  }

  page(index) {
    return this.pages[index];
  }

  node(level, index) {
    return this.levels[level][index];
  }

  add(change, time) {
    const { size, root, pages, levels } = planUpdate(this, change.entries);
    this.size = size;
    for (const [index, page] of pages) this.pages[index] = page;
    for (const [level, nodes] of levels.entries()) {
      this.levels[level] ??= [];
      for (const [index, hash] of nodes) this.levels[level][index] = hash;
    }
    const { kind, chain } = this.states.at(-1);
    const version = this.changes.push(change);
    this.states.push({
      kind,
      version,
      size,
      root,
      chain: extendChain(this.authority, chain, encodeChange(change)),
      time,
    });
  }

  /** What encoding reads, as it is now. */
  frozen() {
    const [pages, levels] = [[...this.pages], this.levels.map((level) => [...level])];
    return { size: this.size, page: (index) => pages[index], node: (level, index) => levels[level][index] };
  }
}

/** Signs with noble, because WebCrypto answers on a real turn of the event loop, which virtual time never gives. */
function immediate({ secret, signer }) {
  const scalar = fromText(secret, 'secret').slice(1, 33);
  let last = new Map();
  const sign = async (message) => {
    const name = bytesToHex(message);
    if (last.size > 64) last = new Map();
    if (!last.has(name)) last.set(name, p256.sign(message, scalar));
    return last.get(name);
  };
  return { certificate: signer.certificate, key: { publicKey: signer.key.publicKey, sign } };
}

function refuse(code) {
  throw new SakmpError(code, `The publisher answers ${code}.`);
}

/** A WebSocket class that never connects, so that an RSU which follows a publisher polls it. */
class NoFeed {
  addEventListener(type, listener) {
    if (type === 'error') queueMicrotask(listener);
  }
  close() {}
}

/** The device routes of the RTA's API, except the feed. */
function routes(publisher, clock, tokens, owners) {
  const tickets = new Map();
  const json = (value) => Response.json(value);
  const binary = (bytes) => new Response(bytes, { headers: { 'content-type': 'application/octet-stream' } });
  const activeId = (key) => {
    const id = owners.get(key) ?? refuse('device-unknown');
    return bytesToHex(publisher.keyOf(id) ?? new Uint8Array()) === key ? id : refuse('device-revoked');
  };

  return async ({ pathname, searchParams }, { method = 'GET', headers = {}, body }) => {
    const credential = headers.authorization?.split(' ')[1] ?? '';
    const input = () => JSON.parse(new TextDecoder().decode(body));
    const signerKey = () =>
      verifyRequest(nativeCrypto, publisher.authority, { method, path: pathname, body }, credential, clock.now())
        .publicKey;
    const holder = () => {
      const ticket = tickets.get(credential) ?? refuse('unauthenticated');
      return clock.now() < ticket.expires ? activeId(ticket.key) : refuse('ticket-expired');
    };

    if (pathname === '/v1/trust') return binary(await publisher.source.trust());
    if (pathname === '/v1/enrolments') {
      const key = signerKey();
      const token = tokens.get(input().token) ?? refuse('token-invalid');
      if (token.key && token.key !== bytesToHex(key)) refuse('token-used');
      if (!token.key) {
        const owner = owners.get(bytesToHex(key));
        if (owner)
          refuse(
            bytesToHex(publisher.keyOf(owner) ?? new Uint8Array()) === bytesToHex(key) ? 'key-in-use' : 'key-revoked',
          );
        if (token.id) publisher.setKey(token.id, key);
        token.id ??= publisher.register(token.kind, key);
        token.key = bytesToHex(key);
      }
      return json({ id: token.id });
    }
    if (pathname === '/v1/tickets') {
      const key = bytesToHex(signerKey());
      const [id, ticket, expires] = [activeId(key), toText(randomBytes(32)), clock.now() + 10 * MINUTE];
      tickets.set(ticket, { key, expires });
      return json({ id, ticket, expires: new Date(expires).toISOString() });
    }
    if (pathname === '/v1/reports') {
      if (kindOf(holder()) !== 'rsu') refuse('forbidden');
      const { reports } = input();
      publisher.reports.push(...reports.map((text) => fromText(text, 'report')));
      return json({ results: reports.map(() => ({ outcome: 'accepted' })) });
    }
    const [, kind, route, item] = /^\/v1\/directories\/(vehicle|rsu)s\/(\w+)\/?(.*)$/.exec(pathname) ?? [];
    if (kind === 'vehicle' && kindOf(holder()) !== 'rsu' && item !== holder()) refuse('forbidden');
    if (route === 'head') return binary((await publisher.head(kind)).bytes);
    if (route === 'pieces') return binary(await publisher.source.piece(kind, Number(item)));
    if (route === 'proofs') return binary(await publisher.proof(parseId(item)));
    if (route !== 'delta') refuse('not-found');
    return binary((await publisher.source.delta(kind, Number(searchParams.get('from')))) ?? refuse('version-unknown'));
  };
}

/**
 * An RTA in memory that needs nothing but microtasks once it is made. Spread `link` into a device's options to enrol
 * against it. `of` takes another publisher, whose authority, online key and parameters this one shares, with empty
 * directories: a thief, or an RTA that starts again.
 */
export async function newPublisher({ clock = systemClock, random = (n) => randomBytes(n), parameters, of } = {}) {
  const root = of?.root ?? (await newAuthority(random));
  const { authority } = root;
  const issue = async (terms) => immediate(await root.issue({ expires: clock.now() + 3650 * DAY, ...terms }));
  const logs = { vehicle: new Log(authority, 'vehicle'), rsu: new Log(authority, 'rsu') };
  const tokens = new Map();
  const owners = new Map();
  const signed = async (kind, encode) => {
    const tree = logs[kind].frozen();
    return encode(tree, await publisher.head(kind));
  };

  const publisher = {
    root,
    authority,
    signer: of?.signer ?? (await issue()),
    /** The parameter sets in force, newest first. */
    parameters: of?.parameters ?? [createParameters(1, random, parameters)],
    /** The bytes of each report received. */
    reports: [],
    online: true,

    /** Adds one version. */
    change: (kind, entries) => logs[kind].add({ salt: random(16), entries }, clock.now()),
    size: (kind) => logs[kind].size,
    version: (kind) => logs[kind].changes.length,
    keyOf: (id) => keyAt(logs[kindOf(id)], slotOf(id)),
    setKey(id, key) {
      publisher.change(kindOf(id), [{ slot: slotOf(id), key }]);
      if (key) owners.set(bytesToHex(key), id);
    },
    register(kind, publicKey) {
      const id = deviceId(kind, logs[kind].size);
      publisher.setKey(id, publicKey);
      return id;
    },
    revoke: (id) => publisher.setKey(id, undefined),
    /** Moves to the next key epoch. The old key counts for `grace` milliseconds more, or is cut off. */
    async rotate(grace) {
      const { keyEpoch, onlineKey } = publisher.signer.certificate;
      const previous = grace === undefined ? undefined : { onlineKey, until: clock.now() + grace };
      publisher.signer = await issue({ keyEpoch: keyEpoch + 1, previous });
    },
    /** An enrolment token; with `id`, one that gives that ID a new key. */
    token(kind, id) {
      const text = encodeToken({ kind, authority, secret: random(16) });
      tokens.set(text, { kind, id });
      return text;
    },

    /** The newest head, dated now; or an earlier version's, dated when it was made. */
    head(kind, version = publisher.version(kind)) {
      const state = logs[kind].states[version];
      return signHead(publisher.signer, {
        ...state,
        time: version < publisher.version(kind) ? state.time : clock.now(),
      });
    },
    /** The delta between two versions. */
    async delta(kind, from, to = publisher.version(kind)) {
      return encodeDelta(await publisher.head(kind, to), logs[kind].changes.slice(from, to).map(encodeChange));
    },
    proof: (id) => signed(kindOf(id), (tree, head) => encodeProof(tree, head, slotOf(id))),
    source: {
      trust: () => signTrust(publisher.signer, publisher.parameters, clock.now()),
      async delta(kind, from) {
        const { changes } = logs[kind];
        if (from > changes.length) return undefined;
        let to = from;
        for (let room = MAX_DELTA_ENTRIES; changes[to]?.entries.length <= room; to++)
          room -= changes[to].entries.length;
        return publisher.delta(kind, from, to);
      },
      piece: (kind, index) =>
        signed(kind, (tree, head) =>
          index < pieceCount(head.size) ? encodePiece(tree, head, index) : refuse('not-found'),
        ),
    },

    url: 'http://publisher.invalid',
    async fetch(url, init = {}) {
      if (!publisher.online) throw new TypeError('fetch failed');
      return serve(new URL(url), init).catch((error) => {
        const status = PROBLEM_STATUS[error.code];
        if (!status) throw error;
        const problem = JSON.stringify({ status, code: error.code, detail: error.message });
        return new Response(problem, { status, headers: { 'content-type': 'application/problem+json' } });
      });
    },
    /** The options that point a device at this publisher. */
    get link() {
      return { url: publisher.url, fetch: publisher.fetch, WebSocket: NoFeed, clock };
    },
  };
  const serve = routes(publisher, clock, tokens, owners);
  return publisher;
}
