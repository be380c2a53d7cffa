import { copyBytes } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../../protocol/core/ids.ts';
import { SECOND } from '../../../../protocol/core/limits.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { decodeDelta } from '../../../../protocol/directory/delta.ts';
import { decodeParcel, isParcel } from '../../../../protocol/directory/parcel.ts';
import {
  encodeAcknowledgement,
  FEED_CLOSE,
  FEED_PING,
  FEED_PROTOCOL,
  FEED_TICKET_PREFIX,
  PARCEL_FEED_PROTOCOL,
} from '../../../../protocol/revocation/feed.ts';
import type { FeedSocket } from '../../platform/platform.ts';
import type { Bulletins } from '../bulletins/bulletins.ts';
import type { Mirror } from '../directory/mirror.ts';
import { received } from '../directory/source.ts';
import { MAX_WAITING_PUSHES, PING_INTERVAL, STALL_TIMEOUT } from '../limits.ts';
import type { Settings } from '../options.ts';
import { parseRetryAfter, RtaError, tame } from '../rta/http.ts';
import type { Rta } from '../rta/rta.ts';
import { diagnose } from '../rta/unreachable.ts';

/** What a feed tells its owner. */
export interface FeedListener {
  /** A push was verified and is in use. `unstored` says why it is in memory alone, if it is. */
  live(unstored: SakmpError | undefined): void;
  /** Something was announced that only a sync can bring. */
  behind(): void;
  /** A push was refused. */
  failed(error: unknown): void;
}

/** Where a feed puts what it is sent. */
export interface Fed {
  readonly mirror: Mirror;
  readonly bulletins: Bulletins;
}

function openSocket({ WebSocket }: Settings, url: string, ticket: string): FeedSocket {
  try {
    return new WebSocket(url, [PARCEL_FEED_PROTOCOL, FEED_PROTOCOL, FEED_TICKET_PREFIX + ticket]);
  } catch (error) {
    if (error instanceof SakmpError) throw error;
    // Only its name is passed on, because its text may quote the ticket.
    const name = error instanceof Error ? error.name : 'an error';
    const message = `This platform refused to open the live feed ${url} (${name}). The device polls instead.`;
    throw new SakmpError('rta-unreachable', message);
  }
}

function possibleClone(): SakmpError {
  return new SakmpError(
    'possible-clone',
    'This RSU may be cloned: another device with the same key has taken its live feed. If its folder was copied, stop ' +
      'one of the two and enrol it anew. If not, the key is stolen: have it revoked.',
  );
}

/** One connection to the RTA's live feed. */
export class Feed {
  /** Resolves with the reason when the connection is over. */
  readonly ended: Promise<SakmpError>;
  readonly #rta: Rta;
  readonly #mirror: Mirror;
  readonly #bulletins: Bulletins;
  readonly #settings: Settings;
  readonly #listener: FeedListener;
  readonly #socket: FeedSocket;
  readonly #acknowledged = new Map<Kind, string>();
  #state: 'connecting' | 'open' | 'ended' = 'connecting';
  #resolve: (reason: SakmpError) => void = () => undefined;
  #cancelDeadline: () => void;
  #cancelPing: () => void;
  #cancelReport: (() => void) | undefined;
  #waiting = 0;
  /** The last push that was refused, and the key epoch then held. It is tried again under a newer certificate. */
  #refused: { bytes: Uint8Array; keyEpoch: number | undefined } | undefined;

  constructor(rta: Rta, ticket: string, { mirror, bulletins }: Fed, settings: Settings, listener: FeedListener) {
    this.#rta = rta;
    this.#mirror = mirror;
    this.#bulletins = bulletins;
    this.#settings = settings;
    this.#listener = listener;
    this.ended = new Promise((resolve) => {
      this.#resolve = resolve;
    });
    const url = `${rta.http.url.replace(/^http/, 'ws')}/v1/feed`;
    this.#socket = openSocket(settings, url, ticket);
    this.#socket.binaryType = 'arraybuffer';
    this.#socket.addEventListener('message', ({ data }) => this.#receive(data));
    this.#socket.addEventListener('error', () => {
      const { failure } = this.#socket;
      this.end(failure ? `failed (${tame(diagnose(failure).reason)})` : 'failed');
    });
    this.#socket.addEventListener('close', ({ code }) => {
      if (code === FEED_CLOSE.revoked) {
        rta.forgetTicket();
        listener.behind();
      }
      // This device opens no second socket while this one is alive, so another has its key.
      if (code === FEED_CLOSE.replaced) this.#resolve(possibleClone());
      this.end(`closed (code ${code})`);
    });
    this.#cancelDeadline = this.#expectAnswer();
    this.#cancelPing = this.#schedulePing();
  }

  /**
   * Tells the hub about each stored version that it has not been told of on this connection. That waits for a turn of
   * the event loop, so that deltas which have arrived are applied first, and a burst of them gets one acknowledgement.
   */
  acknowledge(): void {
    const refused = this.#refused;
    if (refused && refused.keyEpoch !== this.#mirror.trust?.certificate.keyEpoch) {
      this.#refused = undefined;
      void this.#apply(refused.bytes);
    }
    if (this.#state === 'open') this.#cancelReport ??= this.#settings.clock.after(0, () => this.#report());
  }

  /** Drops the connection. */
  end(how: string): void {
    if (this.#state === 'ended') return;
    // A refused handshake does not say why, and a new online key ends every ticket.
    if (this.#state === 'connecting') this.#rta.forgetTicket();
    this.#state = 'ended';
    this.#cancelDeadline();
    this.#cancelPing();
    this.#cancelReport?.();
    // A polite close would wait for an answer that a dead peer never sends.
    if (this.#socket.terminate) this.#socket.terminate();
    else this.#socket.close();
    const message = `The live feed from ${this.#rta.http.url} ${how}. The device polls until it is back.`;
    const retryAfter = parseRetryAfter(this.#socket.retryAfter, this.#settings.clock.now());
    this.#resolve(new RtaError('rta-unreachable', message, retryAfter));
  }

  #report(): void {
    this.#cancelReport = undefined;
    for (const kind of KINDS) {
      const head = this.#mirror.storedHead(kind);
      const position = `${head?.keyEpoch}/${head?.version}`;
      if (!head || this.#acknowledged.get(kind) === position) continue;
      this.#acknowledged.set(kind, position);
      this.#send(copyBytes(encodeAcknowledgement(head)));
    }
  }

  #receive(data: unknown): void {
    if (this.#state === 'ended') return;
    this.#state = 'open';
    this.#cancelDeadline();
    if (typeof data === 'string') return;
    if (this.#waiting >= MAX_WAITING_PUSHES) this.#listener.behind();
    else void this.#apply(new Uint8Array(data as ArrayBuffer));
  }

  async #apply(bytes: Uint8Array): Promise<void> {
    this.#waiting++;
    const keyEpoch = this.#mirror.trust?.certificate.keyEpoch;
    try {
      const { deltas, pages } = isParcel(bytes) ? decodeParcel(received(bytes)) : { deltas: [bytes], pages: [] };
      let isBehind = false;
      let unstored: SakmpError | undefined;
      for (const delta of deltas) {
        const isApplied = await this.#mirror.push(delta).catch((error: unknown) => {
          if (!(error instanceof SakmpError && error.code === 'storage-failed')) throw error;
          unstored = error;
          return true;
        });
        if (isApplied) continue;
        const { kind, version } = decodeDelta(delta).head;
        this.#rta.seen[kind] = version;
        isBehind = true;
      }
      // Also after a delta that did not fit: a revocation then counts at once, ahead of the sync that fetches the rest.
      for (const page of pages) isBehind = attempt(() => this.#bulletins.take(page)) === undefined || isBehind;
      if (this.#state === 'open') this.#listener.live(unstored);
      if (isBehind || (pages.length > 0 && this.#bulletins.hasGaps)) this.#listener.behind();
    } catch (error) {
      if (error instanceof SakmpError && error.code === 'unknown-signer') this.#refused = { bytes, keyEpoch };
      if (!(error instanceof SakmpError && error.code === 'closed')) this.#listener.failed(error);
    }
    this.#waiting--;
    this.acknowledge();
  }

  // However busy the feed is: pings are also how the hub knows that this RSU is there.
  #schedulePing(): () => void {
    return this.#settings.clock.after(PING_INTERVAL, () => {
      this.#cancelDeadline = this.#expectAnswer();
      this.#cancelPing = this.#schedulePing();
      this.#send(FEED_PING);
    });
  }

  #expectAnswer(): () => void {
    return this.#settings.clock.after(STALL_TIMEOUT, () => this.end(`was silent for ${STALL_TIMEOUT / SECOND} s`));
  }

  #send(data: string | Uint8Array<ArrayBuffer>): void {
    try {
      this.#socket.send(data);
    } catch {
      this.end('failed');
    }
  }
}
