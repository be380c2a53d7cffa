import { bytesToHex } from '@noble/hashes/utils.js';
import { platform } from '#platform';
import { EMPTY } from '../../../protocol/core/bytes.ts';
import type { ErrorCode } from '../../../protocol/core/errors.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { DeviceId, Kind } from '../../../protocol/core/ids.ts';
import { KINDS, kindOf, parseId } from '../../../protocol/core/ids.ts';
import { MAX_PARCEL_ENTRIES, MAX_PARCEL_PAGES, MINUTE, NONCE_BYTES } from '../../../protocol/core/limits.ts';
import { fromText, toText } from '../../../protocol/core/text.ts';
import type { SyncRequest } from '../../../protocol/directory/parcel.ts';
import { encodeParcel } from '../../../protocol/directory/parcel.ts';
import { verifyRequest } from '../../../protocol/enrolment/request.ts';
import { encodeToken } from '../../../protocol/enrolment/token.ts';
import { decodeWant } from '../../../protocol/revocation/want.ts';
import type { Publisher } from './publisher.ts';

const TICKET_LIFETIME = 10 * MINUTE;

/** A request, taken apart. */
interface Call {
  readonly url: URL;
  readonly body: Uint8Array;
  readonly credential: string;
}

function refuse(code: ErrorCode): never {
  throw new SakmpError(code, `The simulated RTA answers ${code}.`);
}

function input<Body>({ body }: Call): Body {
  return JSON.parse(new TextDecoder().decode(body)) as Body;
}

/** The routes that devices call. */
export class Routes {
  /** The bytes of each report received. */
  readonly reports: Uint8Array[] = [];
  readonly #publisher: Publisher;
  readonly #tokens = new Map<string, { kind: Kind; id: DeviceId | undefined; key?: string }>();
  readonly #tickets = new Map<string, { key: string; expires: number }>();

  constructor(publisher: Publisher) {
    this.#publisher = publisher;
  }

  token(kind: Kind, id?: DeviceId): string {
    const { authority, random } = this.#publisher;
    const text = encodeToken({ kind, authority, secret: random(NONCE_BYTES) });
    this.#tokens.set(text, { kind, id: id && this.#publisher.known(id) });
    return text;
  }

  /** The active device that a ticket was given to. */
  holder(ticket: string, mayBeExpired = false): DeviceId {
    const { key, expires } = this.#tickets.get(ticket) ?? refuse('unauthenticated');
    return mayBeExpired || this.#publisher.clock.now() < expires ? this.#activeId(key) : refuse('ticket-expired');
  }

  /** Gives bytes or a JSON value, or throws the refusal. */
  async answer(url: URL, init: RequestInit): Promise<Uint8Array | object> {
    const credential = new Headers(init.headers).get('authorization')?.split(' ')[1] ?? '';
    const call = { url, body: (init.body as Uint8Array | undefined) ?? EMPTY, credential };
    switch (url.pathname) {
      case '/v1/trust':
        return this.#publisher.source.trust();
      case '/v1/enrolments':
        return { id: this.#enrol(this.#signer(call), input<{ token: string }>(call).token) };
      case '/v1/tickets':
        return this.#ticket(bytesToHex(this.#signer(call)));
      case '/v1/sync':
        return this.#sync(this.#activeId(bytesToHex(this.#signer(call))), input<SyncRequest>(call));
      case '/v1/passes': {
        const { first, keys } = input<{ first: number; keys: string[] }>(call);
        return this.#publisher.passes(
          this.#activeId(bytesToHex(this.#signer(call))),
          first,
          keys.map((key) => fromText(key, 'key')),
        );
      }
      case '/v1/reports':
        return this.#report(this.holder(credential), input<{ reports: string[] }>(call).reports);
      default:
        return this.#directory(call);
    }
  }

  #signer({ url, body, credential }: Call): Uint8Array {
    const { authority, clock } = this.#publisher;
    const request = { method: 'POST', path: url.pathname + url.search, body };
    return verifyRequest(platform.crypto, authority, request, credential, clock.now()).publicKey;
  }

  #isActive(id: DeviceId, key: string): boolean {
    return bytesToHex(this.#publisher.keyOf(id) ?? EMPTY) === key;
  }

  #activeId(key: string): DeviceId {
    const id = this.#publisher.owners.get(key) ?? refuse('device-unknown');
    return this.#isActive(id, key) ? id : refuse('device-revoked');
  }

  #enrol(key: Uint8Array, text: string): DeviceId | undefined {
    const token = this.#tokens.get(text) ?? refuse('token-invalid');
    const hex = bytesToHex(key);
    if (token.key) return token.key === hex ? token.id : refuse('token-used');
    const owner = this.#publisher.owners.get(hex);
    if (owner) refuse(this.#isActive(owner, hex) ? 'key-in-use' : 'key-revoked');
    if (token.id) this.#publisher.setKey(token.id, key);
    token.id ??= this.#publisher.register(token.kind, key);
    token.key = hex;
    return token.id;
  }

  #ticket(key: string): object {
    const { random, clock } = this.#publisher;
    const [id, ticket, expires] = [this.#activeId(key), toText(random(32)), clock.now() + TICKET_LIFETIME];
    this.#tickets.set(ticket, { key, expires });
    return { id, ticket, expires: new Date(expires).toISOString() };
  }

  async #sync(id: DeviceId, { held, want }: SyncRequest): Promise<Uint8Array> {
    const publisher = this.#publisher;
    const isRsu = kindOf(id) === 'rsu';
    const deltas = KINDS.flatMap((kind) => {
      const from = isRsu || kind === 'rsu' ? held[kind] : undefined;
      const fits = from !== undefined && publisher.reach(kind, from, MAX_PARCEL_ENTRIES) === publisher.version(kind);
      return fits ? [publisher.delta(kind, from)] : [];
    });
    await publisher.pages();
    const pages = publisher.pageSet.pagesFor(
      decodeWant(fromText(want, 'want')),
      publisher.clock.now(),
      MAX_PARCEL_PAGES,
    );
    return encodeParcel({
      trust: await publisher.source.trust(),
      deltas: await Promise.all(deltas),
      proof: isRsu ? undefined : await publisher.proof(id),
      pages: pages.map(({ bytes }) => bytes),
    });
  }

  #report(id: DeviceId, reports: readonly string[]): object {
    if (kindOf(id) !== 'rsu') refuse('forbidden');
    this.reports.push(...reports.map((text) => fromText(text, 'report')));
    return { results: reports.map(() => ({ outcome: 'accepted' })) };
  }

  async #directory({ url, credential }: Call): Promise<Uint8Array> {
    const publisher = this.#publisher;
    const [, name, route, item = ''] = /^\/v1\/directories\/(vehicle|rsu)s\/(\w+)\/?(.*)$/.exec(url.pathname) ?? [];
    const kind = KINDS.find((one) => one === name) ?? refuse('not-found');
    const reader = kind === 'vehicle' ? this.holder(credential) : undefined;
    if (reader && kindOf(reader) !== 'rsu' && item !== reader) refuse('forbidden');
    if (route === 'head') return (await publisher.head(kind)).bytes;
    if (route === 'pieces') return publisher.source.piece(kind, Number(item));
    if (route === 'proofs') return publisher.proof(parseId(item));
    if (route !== 'delta') refuse('not-found');
    return (await publisher.source.delta(kind, Number(url.searchParams.get('from')))) ?? refuse('version-unknown');
  }
}
