import type { Context } from 'hono';
import { getCookie, setCookie } from 'hono/cookie';
import { SECOND } from '../../../protocol/core/limits.ts';

/** The cookie's name over https. The prefix keeps other hosts of the domain from setting it. */
export const SESSION_COOKIE = '__Host-sakmp-session';

/** The path that a proxy says it has stripped, such as "/rta". Empty if it names none, or no plain one. */
export function prefixOf({ req }: Context): string {
  return /^((?:\/[\w~%-][\w.~%-]*)+)\/?$/.exec(req.header('X-Forwarded-Prefix') ?? '')?.[1] ?? '';
}

function cookieOf(c: Context): { name: string; secure: boolean; path: string } {
  const { protocol, port } = new URL(c.req.url);
  const [secure, path] = [protocol === 'https:', prefixOf(c) || '/'];
  // Browsers share cookies between ports, so local RTAs would otherwise sign each other out.
  if (!secure) return { name: `sakmp-session-${port}`, secure, path };
  // A browser takes a "__Host-" cookie only for the whole host.
  return { name: path === '/' ? SESSION_COOKIE : '__Secure-sakmp-session', secure, path };
}

/** The session's secret, if the browser sent one. */
export function readSessionCookie(c: Context): string | undefined {
  return getCookie(c, cookieOf(c).name) || undefined;
}

/** Has the browser keep `secret` until `expires`. A time that has passed removes the cookie. */
export function writeSessionCookie(c: Context, secret: string, expires: number): void {
  const { name, secure, path } = cookieOf(c);
  const maxAge = Math.max(0, Math.ceil((expires - Date.now()) / SECOND));
  setCookie(c, name, secret, { httpOnly: true, sameSite: 'Strict', path, secure, maxAge });
}
