import { utf8ToBytes } from '@noble/hashes/utils.js';
import { EMPTY } from '../../../../protocol/core/bytes.ts';
import type { ErrorCode } from '../../../../protocol/core/errors.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, type Kind, parseId } from '../../../../protocol/core/ids.ts';
import { MAX_REPORTS_PER_UPLOAD, NONCE_BYTES } from '../../../../protocol/core/limits.ts';
import { type Position, toPlace, toPosition } from '../../../../protocol/core/place.ts';
import { toText } from '../../../../protocol/core/text.ts';
import type { Signer } from '../../../../protocol/crypto/schnorr.ts';
import type { Parcel, SyncRequest } from '../../../../protocol/directory/parcel.ts';
import { decodeParcel } from '../../../../protocol/directory/parcel.ts';
import { signReplacement } from '../../../../protocol/enrolment/replacement.ts';
import { signRequest, TICKET_SCHEME } from '../../../../protocol/enrolment/request.ts';
import { Emitter } from '../../platform/emitter.ts';
import type { DirectorySource } from '../directory/source.ts';
import { TICKET_REUSE } from '../limits.ts';
import type { Settings } from '../options.ts';
import { type Call, Http, RtaError } from './http.ts';

/** The RTA's word that a key belongs to an active device, and the credential that later requests show for it. */
export interface Ticket {
  readonly id: DeviceId;
  readonly text: string;
}

const RTA_IS_AWAY: readonly ErrorCode[] = ['closed', 'rta-unreachable', 'rate-limited', 'unavailable'];

const jsonBody = (value: object): Uint8Array => utf8ToBytes(JSON.stringify(value));

/** The RTA's routes as one device calls them. */
export class Rta implements DirectorySource {
  readonly http: Http;
  /** The newest version of each directory that the feed has announced. It gets a request past a cache. */
  readonly seen: Partial<Record<Kind, number>> = {};
  /** `verdict` is raised each time that the RTA accepts the key, or refuses it as revoked. */
  readonly events = new Emitter<{ verdict: { readonly isRefused: boolean } }>();
  readonly #authority: Uint8Array;
  #signer: Signer;
  readonly #settings: Settings;
  #ticket: { readonly since: number; readonly value: Promise<Ticket> } | undefined;

  readonly #id: DeviceId | undefined;

  /** With `id`, the RTA finds the key in its signed directory, and needs no database. */
  constructor(url: string, authority: Uint8Array, signer: Signer, settings: Settings, id?: DeviceId) {
    this.#id = id;
    this.http = new Http(url, settings);
    this.#authority = authority;
    this.#signer = signer;
    this.#settings = settings;
  }

  /**
   * All that is new, in one request. Undefined if the documents must be asked for one by one: the RTA is of a release
   * that has no such route, or refuses the device, which still gets what is public that way and then hears why.
   */
  async parcel(request: SyncRequest): Promise<Parcel | undefined> {
    try {
      const parcel = decodeParcel(await this.http.bytes(await this.#signed('/v1/sync', jsonBody(request))));
      this.events.emit('verdict', { isRefused: false });
      return parcel;
    } catch (error) {
      if (!(error instanceof SakmpError) || RTA_IS_AWAY.includes(error.code)) throw error;
      if (error instanceof RtaError && error.retryAfter) throw error;
      if (error.code === 'device-revoked') this.forgetTicket();
      return undefined;
    }
  }

  /** Passes for these keys, one for each period from `first` on. They are not verified yet. */
  async passes(first: number, keys: readonly Uint8Array[]): Promise<Uint8Array> {
    return this.http.bytes(await this.#signed('/v1/passes', jsonBody({ id: this.#id, first, keys: keys.map(toText) })));
  }

  trust(): Promise<Uint8Array> {
    return this.http.bytes({ path: '/v1/trust' });
  }

  delta(kind: Kind, from: number): Promise<Uint8Array | undefined> {
    const seen = this.seen[kind] === undefined ? '' : `&seen=${this.seen[kind]}`;
    return this.#directory(kind, `delta?from=${from}${seen}`).catch((error: unknown) =>
      error instanceof SakmpError && error.code === 'version-unknown' ? undefined : Promise.reject(error),
    );
  }

  piece(kind: Kind, index: number): Promise<Uint8Array> {
    return this.#directory(kind, `pieces/${index}`);
  }

  /** A vehicle's own key proof, not verified yet. */
  proof(id: DeviceId): Promise<Uint8Array> {
    return this.#directory('vehicle', `proofs/${id}`);
  }

  /** Trades a token for an ID. The same key and token give the same ID again. */
  async enrol(token: string, binding?: Uint8Array): Promise<DeviceId> {
    return this.http.json(
      await this.#signed('/v1/enrolments', jsonBody({ token, binding: binding && toText(binding) })),
      ({ id }) => parseId(id as string),
    );
  }

  /** Has the RTA put `next` in place of the key that signs. */
  async replaceKey(next: Signer): Promise<void> {
    const replacement = toText(await signReplacement(next, this.#authority, this.#signer.publicKey));
    await this.http.json(await this.#signed('/v1/key-replacements', jsonBody({ replacement })), ({ id }) =>
      parseId(id as string),
    );
  }

  /** The active device that another key speaks for, if there is one. */
  holderOf(signer: Signer): Promise<DeviceId | undefined> {
    return this.#ticketFor(signer).then(
      ({ id }) => id,
      (error: unknown) => {
        if (error instanceof SakmpError && ['device-unknown', 'device-revoked'].includes(error.code)) return undefined;
        throw error;
      },
    );
  }

  /** Signs with another key from now on. */
  signWith(signer: Signer): void {
    this.#signer = signer;
    this.forgetTicket();
  }

  /**
   * Sends signed reports. If this throws, keep them all for later, after `retryAfter` if the error is an {@link RtaError}
   * that has one. The RTA recognises those that it already has.
   */
  async uploadReports(all: readonly Uint8Array[]): Promise<void> {
    for (let start = 0; start < all.length; start += MAX_REPORTS_PER_UPLOAD) {
      const reports = all.slice(start, start + MAX_REPORTS_PER_UPLOAD).map(toText);
      await this.#withTicket((authorization) =>
        this.http.json({ path: '/v1/reports', body: jsonBody({ reports }), authorization }, ({ results }) =>
          Array.isArray(results) && results.length === reports.length ? results : undefined,
        ),
      );
    }
  }

  /** Where operators have registered this device, if anywhere. Release 0.1.0 has no such route. */
  position(): Promise<Position | undefined> {
    return this.#withTicket((authorization) =>
      this.http.json({ path: '/v1/registration', authorization }, ({ position }) => {
        if (position === null) return { position: undefined };
        const { lat, lon } = toPosition(toPlace(position as Position));
        return { position: { lat, lon } };
      }),
    ).then(
      ({ position }) => position,
      (error: unknown) =>
        error instanceof SakmpError && error.code === 'not-found' ? undefined : Promise.reject(error),
    );
  }

  /** A ticket that is still good, fetched if need be. */
  ticket(): Promise<Ticket> {
    const now = this.#settings.clock.now();
    // In either direction, since the clock may have been set back.
    if (!this.#ticket || Math.abs(now - this.#ticket.since) >= TICKET_REUSE) {
      this.#ticket = { since: now, value: this.#newTicket() };
    }
    return this.#ticket.value;
  }

  /** Makes the next call fetch a new ticket, and so learn how the RTA judges the key now. */
  forgetTicket(): void {
    this.#ticket = undefined;
  }

  async #ticketFor(signer: Signer, named?: DeviceId): Promise<Ticket> {
    const path = named ? `/v1/tickets?id=${named}` : '/v1/tickets';
    return this.http.json(await this.#signed(path, EMPTY, signer), ({ id, ticket: text }) =>
      typeof text === 'string' && /^[\w-]+$/.test(text) ? { id: parseId(id as string), text } : undefined,
    );
  }

  async #newTicket(): Promise<Ticket> {
    const signer = this.#signer;
    try {
      const ticket = await this.#ticketFor(signer, this.#id);
      this.events.emit('verdict', { isRefused: false });
      return ticket;
    } catch (error) {
      // The answer is about a key that has been replaced meanwhile.
      if (signer !== this.#signer) return this.ticket();
      this.forgetTicket();
      if (error instanceof SakmpError && error.code === 'device-revoked')
        this.events.emit('verdict', { isRefused: true });
      throw error;
    }
  }

  async #withTicket<T>(send: (authorization: string) => Promise<T>): Promise<T> {
    const once = async (): Promise<T> => {
      const { text } = await this.ticket();
      return send(`${TICKET_SCHEME} ${text}`);
    };
    // Outside the retry, which is for a ticket that has lapsed and not for one that was refused.
    await this.ticket();
    return once().catch((error: unknown) => {
      const lapsed = ['ticket-expired', 'unauthenticated', 'device-revoked', 'device-unknown'];
      if (!(error instanceof SakmpError && lapsed.includes(error.code))) throw error;
      this.forgetTicket();
      return once();
    });
  }

  #directory(kind: Kind, rest: string): Promise<Uint8Array> {
    const get = (authorization?: string): Promise<Uint8Array> =>
      this.http.bytes({ path: `/v1/directories/${kind}s/${rest}`, authorization });
    return kind === 'rsu' ? get() : this.#withTicket(get);
  }

  async #signed(path: string, body: Uint8Array, signer = this.#signer): Promise<Call> {
    const stamp = { time: this.#settings.clock.now(), nonce: this.#settings.random(NONCE_BYTES) };
    const authorization = await signRequest(signer, this.#authority, { method: 'POST', path, body }, stamp);
    return { path, body, authorization };
  }
}
