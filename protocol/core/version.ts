/** The same as in package.json, which a bundle does not have. */
export const VERSION = '0.3.0';

/** For every request. A browser sends its own, and another would need the server's leave. */
export const USER_AGENT: Readonly<Record<string, string>> =
  'document' in globalThis || 'importScripts' in globalThis ? {} : { 'user-agent': `sakmp/${VERSION}` };
