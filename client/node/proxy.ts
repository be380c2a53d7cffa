import { BlockList, isIP, type Socket } from 'node:net';
import type { Dispatcher } from 'undici';
import { SakmpError } from '../../protocol/core/errors.ts';
import { attempt } from '../../protocol/crypto/provider.ts';
import type { Fetch } from '../device/platform/platform.ts';
import { STALL_TIMEOUT } from '../device/uplink/limits.ts';
import { ProxyFailure } from '../device/uplink/rta/unreachable.ts';

/** A proxy as the environment names it. `origin` has no credentials, so it may be shown. */
export interface Proxy {
  readonly variable: string;
  readonly origin: string;
  readonly authorization: string | undefined;
}

type Undici = typeof import('undici');

const LOOPBACK = ['localhost', '127.0.0.0/8', '::1'];
const GLOBAL_DISPATCHER = Symbol.for('undici.globalDispatcher.1');

const dispatchers = new Map<string, Dispatcher>();
let loading: Promise<Undici> | undefined;

const hostOf = ({ hostname }: URL): string => hostname.replace(/^\[|\]$|\.$/g, '');
const isSecure = ({ protocol }: URL): boolean => protocol === 'https:' || protocol === 'wss:';
const portOf = (url: URL): string => url.port || (isSecure(url) ? '443' : '80');

/** The first of these variables that is set, in lower case or else in upper. */
function firstSet(...names: string[]): { variable: string; value: string } | undefined {
  return names
    .flatMap((name) => [name, name.toUpperCase()])
    .map((variable) => ({ variable, value: process.env[variable]?.trim() ?? '' }))
    .find(({ value }) => value);
}

/** Whether an entry of NO_PROXY covers `url`: `*`, a domain with all below it, an address or a range, and maybe a port. */
function covers(entry: string, url: URL): boolean {
  const [, name = entry, port] = /^\[(.*)\](?::(\d+))?$/.exec(entry) ?? /^([^:]*):(\d+)$/.exec(entry) ?? [];
  if (port && port !== portOf(url)) return false;
  if (name === '*') return true;
  const host = hostOf(url);
  if (!isIP(host)) return `.${host}`.endsWith(`.${name.replace(/^\*?\.|\.$/g, '')}`);
  const [address = '', bits = isIP(host) === 4 ? 32 : 128] = name.split('/');
  const family = isIP(host) === 4 ? 'ipv4' : 'ipv6';
  const range = new BlockList();
  attempt(() => range.addSubnet(address, Number(bits), family));
  return range.check(host, family);
}

const isLoopback = (url: URL): boolean => LOOPBACK.some((entry) => covers(entry, url));

/** The proxy that the environment names for `url`, if any. Only a proxy on loopback can reach this machine's loopback. */
export function proxyFor(url: URL): Proxy | undefined {
  const found = isSecure(url)
    ? firstSet('https_proxy', 'all_proxy', 'http_proxy')
    : firstSet('http_proxy', 'all_proxy');
  if (!found) return undefined;
  const exempt =
    firstSet('no_proxy')
      ?.value.toLowerCase()
      .split(/[\s,]+/) ?? [];
  if (exempt.some((entry) => entry && covers(entry, url))) return undefined;
  const { variable, value } = found;
  const proxy = attempt(() => new URL(value.includes('://') ? value : `http://${value}`));
  const secret = proxy && attempt(() => decodeURIComponent(`${proxy.username}:${proxy.password}`));
  // A bare / ? or # in a password ends the host early, which would put the password where it is shown.
  const isSound = secret && /^https?:$/.test(proxy.protocol) && proxy.pathname + proxy.search + proxy.hash === '/';
  if (isLoopback(url) && !(isSound && isLoopback(proxy))) return undefined;
  if (!isSound) {
    throw new SakmpError(
      'invalid-argument',
      `${variable} must look like http://proxy.example:3128, with any USER:PASSWORD@ percent-encoded. SOCKS is not ` +
        `supported. Correct it, or add ${hostOf(url)} to NO_PROXY.`,
    );
  }
  const authorization = secret === ':' ? undefined : `Basic ${Buffer.from(secret).toString('base64')}`;
  return { variable, origin: proxy.origin, authorization };
}

/** Loading undici replaces the dispatcher of the global `fetch`, which is the program's, so that is put back. */
function undici(): Promise<Undici> {
  const before: unknown = Reflect.get(globalThis, GLOBAL_DISPATCHER);
  loading ??= import('undici').finally(() => before && Reflect.set(globalThis, GLOBAL_DISPATCHER, before));
  return loading;
}

/** Under Node's own switch, the global `fetch` would choose a proxy by other rules than the feed. */
function isNodeProxying(): boolean {
  const { NODE_USE_ENV_PROXY, NODE_OPTIONS } = process.env;
  return NODE_USE_ENV_PROXY === '1' || `${NODE_OPTIONS} ${process.execArgv}`.includes('--use-env-proxy');
}

/** `fetch`, through the proxy that the environment names. */
export const proxiedFetch: Fetch = async (url, init) => {
  const proxy = proxyFor(new URL(url));
  if (!proxy && !isNodeProxying()) return fetch(url, init);
  const { Agent, ProxyAgent, fetch: send } = await undici();
  const key = `${proxy?.origin} ${proxy?.authorization}`;
  const dispatcher =
    dispatchers.get(key) ??
    // Many proxies tunnel to port 443 alone, so plain HTTP is handed over as it is.
    (proxy ? new ProxyAgent({ uri: proxy.origin, token: proxy.authorization, proxyTunnel: false }) : new Agent());
  dispatchers.set(key, dispatcher);
  const sent = send(url, { ...init, dispatcher } as Parameters<typeof send>[1]) as unknown as Promise<Response>;
  return sent.catch((cause: unknown) => Promise.reject(proxy ? new ProxyFailure(proxy, cause) : cause));
};

/** A connection to the host of `url` through a proxy's CONNECT, under TLS if `url` asks for it. */
export async function tunnel(proxy: Proxy, url: URL, closed: AbortSignal): Promise<Socket> {
  const { Client, buildConnector } = await undici();
  const client = new Client(proxy.origin);
  const path = `${url.hostname}:${portOf(url)}`;
  const headers = { host: path, ...(proxy.authorization && { 'proxy-authorization': proxy.authorization }) };
  try {
    const { statusCode, socket } = await client.connect({ path, headers, signal: closed });
    const httpSocket = (socket as Socket).on('error', () => {});
    closed.addEventListener('abort', () => httpSocket.destroy());
    if (statusCode !== 200) throw new Error(`HTTP ${statusCode} to CONNECT`);
    if (!isSecure(url)) return httpSocket;
    const target = { hostname: hostOf(url), host: url.host, protocol: 'https:', port: portOf(url), httpSocket };
    return await new Promise((resolve, reject) =>
      buildConnector({ timeout: STALL_TIMEOUT })(target, (error, secure) => (error ? reject(error) : resolve(secure))),
    );
  } catch (cause) {
    throw new ProxyFailure(proxy, cause);
  } finally {
    void client.destroy();
  }
}

/** Has this process and its children reach `host` directly, whichever proxy the environment names. */
export function exemptFromProxy(host: string): void {
  const list = [firstSet('no_proxy')?.value, host].filter(Boolean).join(',');
  process.env.no_proxy = process.env.NO_PROXY = list;
}
