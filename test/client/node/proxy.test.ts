import { afterEach, expect, test, vi } from 'vitest';
import { exemptFromProxy, proxyFor } from '../../../client/node/proxy.ts';
import { codeOf } from '../../support/outcome.ts';

const [A, B, LOCAL] = ['http://a.invalid:1', 'http://b.invalid:2', 'http://127.0.0.1:3'];

function choose(url, env) {
  for (const name of ['http_proxy', 'https_proxy', 'all_proxy', 'no_proxy']) {
    for (const variable of [name, name.toUpperCase()]) vi.stubEnv(variable, env[variable]);
  }
  return proxyFor(new URL(url))?.origin;
}
afterEach(() => vi.unstubAllEnvs());

test.each([
  ['https://rta.invalid', {}, undefined],
  ['https://rta.invalid', { HTTPS_PROXY: A, HTTP_PROXY: B }, A],
  ['wss://rta.invalid', { https_proxy: A, HTTPS_PROXY: B }, A],
  ['https://rta.invalid', { https_proxy: ' ', HTTP_PROXY: B }, B],
  ['ws://rta.invalid', { HTTPS_PROXY: A, ALL_PROXY: B }, B],
  ['http://rta.invalid', { HTTPS_PROXY: A }, undefined],
  ['https://rta.invalid', { HTTPS_PROXY: 'a.invalid:1' }, A],
  ['http://127.0.0.2:8787', { HTTP_PROXY: A }, undefined],
  ['http://[::1]:8787', { HTTP_PROXY: A }, undefined],
  ['http://localhost:8787', { ALL_PROXY: 'socks5://127.0.0.1:1080' }, undefined],
  ['http://localhost:8787', { HTTP_PROXY: LOCAL }, LOCAL],
])('%s with %o goes through %s', (url, env, proxy) => expect(choose(url, env)).toBe(proxy));

test.each([
  ['*', 'rta.invalid', true],
  ['x.invalid, RTA.invalid', 'rta.invalid', true],
  ['rta.invalid', 'eu.rta.invalid', true],
  ['.rta.invalid', 'rta.invalid', true],
  ['*.rta.invalid', 'eu.rta.invalid', true],
  ['rta.invalid', 'sparta.invalid', false],
  ['rta.invalid:443', 'rta.invalid', true],
  ['rta.invalid:443', 'rta.invalid:8443', false],
  ['192.0.2.0/24', '192.0.2.7', true],
  ['192.0.2.0/30,2.7,::1', '192.0.2.7', false],
  ['2001:db8::/32', '[2001:db8::7]', true],
  ['[2001:db8::7]:443', '[2001:db8::7]', true],
  [',', 'rta.invalid', false],
])('NO_PROXY=%s covers %s: %s', (NO_PROXY, host, isCovered) => {
  expect(choose(`https://${host}`, { HTTPS_PROXY: A, NO_PROXY })).toBe(isCovered ? undefined : A);
});

test.each(['http://', 'a b', 'socks5://a.invalid:1', 'http://me:100%@a.invalid', 'http://me:12/34@a.invalid'])(
  '%s is refused as a proxy',
  (HTTPS_PROXY) => expect(codeOf(() => choose('https://rta.invalid', { HTTPS_PROXY }))).toBe('invalid-argument'),
);

test('a host that is exempted passes even a proxy on loopback, and NO_PROXY keeps its entries', () => {
  expect(choose('http://127.0.0.1', { HTTP_PROXY: LOCAL, NO_PROXY: 'rta.invalid' })).toBe(LOCAL);
  exemptFromProxy('127.0.0.1');
  for (const url of ['http://127.0.0.1', 'http://rta.invalid']) expect(proxyFor(new URL(url))).toBeUndefined();
});
