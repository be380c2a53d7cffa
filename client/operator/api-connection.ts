import { platform } from '#platform';
import type { Identity } from '../../protocol/api/operators.ts';
import { CSRF_HEADER } from '../../protocol/api/terms.ts';
import { SakmpError } from '../../protocol/core/errors.ts';
import { SECOND } from '../../protocol/core/limits.ts';
import { isProblemCode } from '../../protocol/core/problems.ts';
import { USER_AGENT } from '../../protocol/core/version.ts';
import { attempt } from '../../protocol/crypto/provider.ts';
import { diagnose } from '../device/uplink/rta/unreachable.ts';
import { REQUEST_TIMEOUT } from './limits.ts';

/** A service token of Cloudflare Access. */
export interface ServiceToken {
  readonly clientId: string;
  readonly clientSecret: string;
}

/** How an operator reaches the RTA. */
export interface LineOptions {
  /** For an RTA behind Cloudflare Access. */
  readonly access?: ServiceToken | undefined;
}

/** What gets a request through Cloudflare Access. */
export function accessHeaders(access: ServiceToken | undefined): Record<string, string> {
  return access ? { 'CF-Access-Client-Id': access.clientId, 'CF-Access-Client-Secret': access.clientSecret } : {};
}

/** Carries an operator's JSON requests to one RTA, with a token or in a browser's session. */
export class ApiConnection {
  readonly #url: string;
  readonly #headers: Record<string, string>;

  constructor(url: string, token: string | undefined, { access }: LineOptions = {}) {
    const parsed = attempt(() => new URL(url));
    if (!parsed || !['http:', 'https:'].includes(parsed.protocol) || parsed.username || parsed.password) {
      throw new SakmpError(
        'invalid-argument',
        "The RTA's address must look like https://rta.example or http://127.0.0.1:8787.",
      );
    }
    // Checked here because fetch's own complaint would repeat the token.
    for (const [what, text] of [
      ['operator token', token],
      ['Access service token', access && access.clientId + access.clientSecret],
    ]) {
      if (text === undefined || /^[!-~]+$/.test(text)) continue;
      throw new SakmpError('invalid-argument', `The ${what} has a space or a stray character. Copy it again.`);
    }
    this.#url = parsed.origin + parsed.pathname.replace(/\/+$/, '');
    this.#headers = {
      ...USER_AGENT,
      ...(token !== undefined && { Authorization: `Bearer ${token}` }),
      ...accessHeaders(access),
    };
  }

  /** Sends this identity's CSRF token with every later request, and gives the identity back. */
  keepCsrfToken(identity: Identity): Identity {
    if (identity.csrf !== null) this.#headers[CSRF_HEADER] = identity.csrf;
    return identity;
  }

  /** Calls a route under /v1. Throws the RTA's own code, `rta-unreachable` or `bad-response`. */
  async call<Answer>(method: string, path: string, body?: object): Promise<Answer> {
    const { response, text } = await this.#send(method, path, body);
    const answer = attempt(() => JSON.parse(text) as { code?: unknown; detail?: unknown } | null);
    if (response.ok && answer && typeof answer === 'object') return answer as Answer;
    if (isProblemCode(answer?.code)) throw new SakmpError(answer.code, String(answer.detail));
    if (
      response.headers.has('cf-access-domain') ||
      /\.cloudflareaccess\.com\//.test(response.headers.get('location') ?? '')
    ) {
      const remedy = 'Set CF_ACCESS_CLIENT_ID and CF_ACCESS_CLIENT_SECRET to a service token that its policy allows.';
      throw new SakmpError(
        'unauthenticated',
        `Cloudflare Access did not let this request through to ${this.#url}. ${remedy}`,
      );
    }
    throw new SakmpError(
      'bad-response',
      `${this.#url} answered with status ${response.status}, and not as an RTA does. Check the address and any proxy.`,
    );
  }

  /** Gets a route under /v1, with those of `query`'s values that are given. */
  list<Page>(path: string, query: object): Promise<Page> {
    const pairs = Object.entries(query).flatMap(([name, value]) => (value === undefined ? [] : [[name, `${value}`]]));
    return this.call('GET', `${path}?${new URLSearchParams(pairs)}`);
  }

  async #send(method: string, path: string, body: object | undefined): Promise<{ response: Response; text: string }> {
    const signal = AbortSignal.timeout(REQUEST_TIMEOUT);
    try {
      const response = await platform.fetch(`${this.#url}/v1${path}`, {
        method,
        headers: { ...this.#headers, ...(body && { 'Content-Type': 'application/json' }) },
        body: body ? JSON.stringify(body) : null,
        // The token goes to this address and no other.
        redirect: 'manual',
        signal,
      });
      return { response, text: await response.text() };
    } catch (error) {
      if (error instanceof SakmpError) throw error;
      const { reason, remedy = 'Check the address and that it is running, and try again.' } = diagnose(error);
      const cause = signal.aborted ? `no answer in ${REQUEST_TIMEOUT / SECOND} s` : reason;
      throw new SakmpError('rta-unreachable', `The RTA at ${this.#url} cannot be reached (${cause}). ${remedy}`, {
        cause: error,
      });
    }
  }
}
