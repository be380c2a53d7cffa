import type { Context, HonoRequest } from 'hono';
import { attempt } from '../../../protocol/crypto/provider.ts';
import type { Rta } from '../../platform/deployment.ts';
import type { Env } from '../../platform/env.ts';

/** What every route can count on, plus what its own guard adds. */
export interface Routed<Added extends object = object> {
  Bindings: Env;
  Variables: { rta: Rta } & Added;
}

/** The text after `scheme` in the `Authorization` header, if that is its scheme. */
export function credentialOf({ req }: Pick<Context, 'req'>, scheme: string): string | undefined {
  const [, found, credential] = /^(\S+) +(\S+)$/.exec(req.header('Authorization') ?? '') ?? [];
  return found?.toLowerCase() === scheme.toLowerCase() ? credential : undefined;
}

/**
 * The enrolment token in a request's body, or "". The body is read as bytes, because Hono caches the first form that is
 * read, and the signature check needs the exact bytes.
 */
export async function tokenIn(request: HonoRequest): Promise<string> {
  const text = new TextDecoder().decode(await request.arrayBuffer());
  const token = attempt(() => (JSON.parse(text) as { token: unknown }).token);
  return typeof token === 'string' ? token : '';
}
