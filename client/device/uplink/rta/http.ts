import { concatBytes } from '@noble/hashes/utils.js';
import { copyBytes } from '../../../../protocol/core/bytes.ts';
import { type ErrorCode, SakmpError } from '../../../../protocol/core/errors.ts';
import { MAX_DOWNLOAD_BYTES, SECOND } from '../../../../protocol/core/limits.ts';
import { PROBLEM_STATUS, type ProblemCode } from '../../../../protocol/core/problems.ts';
import { USER_AGENT } from '../../../../protocol/core/version.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { abortError, unlessAborted } from '../directory/source.ts';
import { MAX_JSON_BYTES, MAX_REMOTE_TEXT, MAX_RETRY_AFTER, REQUEST_TIMEOUT, STALL_TIMEOUT } from '../limits.ts';
import type { Settings } from '../options.ts';
import { diagnose } from './unreachable.ts';

/** A refusal by the RTA, or by something in front of it. */
export class RtaError extends SakmpError {
  /** How many milliseconds the answer asked the device to wait, if it did. */
  readonly retryAfter: number | undefined;

  constructor(code: ErrorCode, message: string, retryAfter: number | undefined) {
    super(code, message);
    this.retryAfter = retryAfter;
  }
}

/** One request. It is a POST if it has a body. */
export interface Call {
  /** From `/v1` on, with the query. */
  readonly path: string;
  readonly body?: Uint8Array | undefined;
  readonly authorization?: string | undefined;
}

/** A Retry-After header, in seconds or as a date, as a bounded number of milliseconds. */
export function parseRetryAfter(header: string | null | undefined, now: number): number | undefined {
  if (!header) return undefined;
  const wait = /^\d+$/.test(header) ? Number(header) * SECOND : Date.parse(header) - now;
  return Number.isNaN(wait) ? undefined : Math.max(0, Math.min(wait, MAX_RETRY_AFTER));
}

/** Another party's words made fit for a log or a terminal. A long unbroken run may be a token or ticket sent back. */
export function tame(text: string): string {
  const cut = text.slice(0, 4 * MAX_REMOTE_TEXT).replace(/[\w-]{40,}/g, '…');
  return cut.replace(/[\p{C}\p{Zl}\p{Zp}]+/gu, ' ').slice(0, MAX_REMOTE_TEXT);
}

function parseObject(bytes: Uint8Array): Record<string, unknown> | undefined {
  const value: unknown = attempt(() => JSON.parse(new TextDecoder().decode(bytes)));
  return typeof value === 'object' && value !== null ? (value as Record<string, unknown>) : undefined;
}

/** Requests to one RTA, each capped in size and time. */
export class Http {
  /** It changes only when the device moves to another address of the same RTA. */
  url: string;
  readonly #settings: Settings;
  readonly #headers: Record<string, string>;
  readonly #running = new Set<AbortController>();
  readonly #closing = new AbortController();

  constructor(url: string, settings: Settings, headers: Record<string, string> = {}) {
    this.#headers = headers;
    this.url = url;
    this.#settings = settings;
  }

  /** A binary answer. */
  bytes(call: Call): Promise<Uint8Array> {
    return this.#send(call, 'application/octet-stream', MAX_DOWNLOAD_BYTES);
  }

  /** A JSON answer, of which `read` takes what it needs. If that throws or gives undefined, the answer is bad. */
  async json<T>(call: Call, read: (answer: Record<string, unknown>) => T | undefined): Promise<T> {
    const answer = parseObject(await this.#send(call, 'application/json', MAX_JSON_BYTES));
    const value = answer && attempt(() => read(answer));
    if (value === undefined) throw this.#bad(call, 'JSON of another shape than an RTA sends');
    return value;
  }

  /** Aborts the requests under way, and refuses new ones. */
  close(): void {
    this.#closing.abort();
    for (const request of this.#running) request.abort();
  }

  async #send(call: Call, accept: string, cap: number): Promise<Uint8Array> {
    if (this.#closing.signal.aborted) throw abortError(this.#closing.signal);
    const request = new AbortController();
    const limit = (delay: number, reason: string): (() => void) =>
      this.#settings.clock.after(delay, () => request.abort(this.#unreachable(reason)));
    const watch = (): (() => void) => limit(STALL_TIMEOUT, `silent for ${STALL_TIMEOUT / SECOND} s`);
    const cancelTotal = limit(REQUEST_TIMEOUT, `not finished after ${REQUEST_TIMEOUT / SECOND} s`);
    let cancelStall = watch();
    const progress = (): void => {
      cancelStall();
      if (!request.signal.aborted) cancelStall = watch();
    };
    this.#running.add(request);
    try {
      return await unlessAborted(request.signal, () => this.#exchange(call, accept, cap, request.signal, progress));
    } catch (error) {
      if (error instanceof SakmpError) throw error;
      const { reason, remedy } = diagnose(error);
      throw this.#unreachable(tame(reason), remedy);
    } finally {
      // Drops the connection if its body was not read to the end.
      request.abort();
      cancelTotal();
      cancelStall();
      this.#running.delete(request);
    }
  }

  async #exchange(
    call: Call,
    accept: string,
    cap: number,
    signal: AbortSignal,
    progress: () => void,
  ): Promise<Uint8Array> {
    const { path, body, authorization } = call;
    const response = await this.#settings.fetch(this.url + path, {
      ...(body && { method: 'POST', body: copyBytes(body) }),
      headers: {
        ...USER_AGENT,
        ...this.#headers,
        accept,
        ...(body?.length ? { 'content-type': 'application/json' } : {}),
        ...(authorization && { authorization }),
      },
      // A redirect would carry the device's credentials to a place that nobody chose.
      redirect: 'manual',
      cache: 'no-store',
      signal,
    });
    const read = async (most: number): Promise<Uint8Array | undefined> => {
      const reader = response.body?.getReader();
      const chunks: Uint8Array[] = [];
      for (let length = 0; length <= most && !signal.aborted; ) {
        progress();
        const chunk = (await reader?.read())?.value;
        if (!chunk) return concatBytes(...chunks);
        chunks.push(chunk);
        length += chunk.length;
      }
      return undefined;
    };
    const type = response.headers.get('content-type')?.split(';')[0]?.trim().toLowerCase() ?? 'no content type';
    if (!response.ok) {
      const problem = type === 'application/problem+json' ? await read(MAX_JSON_BYTES) : undefined;
      throw this.#refusal(call, response, problem && parseObject(problem));
    }
    if (type !== accept) throw this.#bad(call, `${tame(type)} in place of ${accept}`);
    return (await read(cap)) ?? Promise.reject(this.#bad(call, `more than ${cap} bytes`));
  }

  #refusal(call: Call, { status, headers, type }: Response, problem: Record<string, unknown> | undefined): RtaError {
    const retryAfter = parseRetryAfter(headers.get('retry-after'), this.#settings.clock.now());
    const { code, detail } = problem ?? {};
    if (typeof code === 'string' && Object.hasOwn(PROBLEM_STATUS, code)) {
      const why = typeof detail === 'string' ? tame(detail) : code;
      return new RtaError(code as ProblemCode, `The RTA at ${this.url} refused: ${why}`, retryAfter);
    }
    if (status === 429) {
      return new RtaError('rate-limited', `${this.url} is getting too many requests. Try again later.`, retryAfter);
    }
    const redirected = type === 'opaqueredirect' || (status >= 300 && status < 400);
    return this.#bad(call, redirected ? 'a redirect, which devices do not follow' : `HTTP ${status}`, retryAfter);
  }

  #bad({ path }: Call, answer: string, retryAfter?: number): RtaError {
    const remedy = "Check that this is the RTA's address, and that no proxy or sign-in page is in the way.";
    return new RtaError('bad-response', `${this.url}${path} answered with ${answer}. ${remedy}`, retryAfter);
  }

  #unreachable(reason: string, remedy = 'Check the address and the network, and that the RTA is running.'): SakmpError {
    return new SakmpError('rta-unreachable', `The RTA at ${this.url} cannot be reached (${reason}). ${remedy}`);
  }
}
