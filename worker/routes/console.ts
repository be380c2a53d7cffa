import { assets } from '#console';
import type { Env } from '../platform/env.ts';
import { prefixOf } from './auth/cookie.ts';
import type { App } from './openapi.ts';

const ASSET_PATH = '/console/assets';

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the browser refuses to turn any string into markup or script.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const SECURITY_HEADERS = {
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Permissions-Policy': 'camera=(), geolocation=(), microphone=(), payment=(), usb=()',
  // Addresses hold searches for plates. "no-referrer" would also blank the Origin header, which the API checks.
  'Referrer-Policy': 'same-origin',
  'Strict-Transport-Security': 'max-age=31536000',
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'DENY',
};

const TYPES: Readonly<Record<string, string>> = { js: 'text/javascript', css: 'text/css', svg: 'image/svg+xml' };

const [SCRIPT, STYLES, ICON] = [/^main-.*js$/, /^main-.*css$/, /^icon-/].map((pattern) =>
  Object.keys(assets).find((name) => pattern.test(name)),
);

// Strict, because the origin goes into the Content-Security-Policy.
const TILE_TEMPLATE = /^(https?:\/\/(?:\{s\}\.)?[a-z\d.-]+(?::\d+)?)\/(?:[^\s{}]|\{(?:[zxyr]|-y)\})+$/i;

/** The map's settings for the page, and the source of tiles that the Content-Security-Policy must then allow. */
function mapOf({ MAP_TILES: tiles, MAP_ATTRIBUTION: attribution = '' }: Env): { data: object; source?: string } {
  if (!tiles) return { data: {} };
  const origin = TILE_TEMPLATE.exec(tiles)?.[1];
  if (!origin || ![/\{z\}/, /\{x\}/, /\{-?y\}/].every((part) => part.test(tiles))) {
    return { data: { 'tile-fault': 'MAP_TILES is ignored. It must look like https://tiles.example/{z}/{x}/{y}.png.' } };
  }
  // Leaflet cancels a tile by giving it an empty picture.
  return { data: { tiles, attribution }, source: `${origin.replace('{s}', '*')} data:` };
}

function attributes(data: object): string {
  const escaped = (text: string): string => text.replace(/[&"<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
  return Object.entries(data)
    .map(([name, value]) => ` data-${name}="${escaped(`${value}`)}"`)
    .join('');
}

const page = (folder: string, data: object): string => `<!doctype html>
<html lang="en"${attributes(data)}>
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>sakmp console</title>
<link rel="icon" href="${folder}/${ICON}">
<link rel="stylesheet" href="${folder}/${STYLES}">
<script type="module" blocking="render" src="${folder}/${SCRIPT}"></script>
</head>
<body><noscript>The console needs JavaScript. The sakmp command can do all that it does.</noscript></body>
</html>
`;

/**
 * Whether the browser surely has no session, so that the page need not ask the API. It is not sure after a link from
 * another site, which the browser follows without its cookies.
 */
function isAnonymous({ headers }: Request): boolean {
  return (
    !headers.has('Cookie') && !headers.has('Cf-Access-Jwt-Assertion') && headers.get('Sec-Fetch-Site') !== 'cross-site'
  );
}

function served(text: string, type: string, caching: string, { status = 200, pictures = '' } = {}): Response {
  const headers = {
    ...SECURITY_HEADERS,
    'Content-Security-Policy': [...POLICY, `img-src 'self' ${pictures}`.trim()].join('; '),
    'Content-Type': `${type}; charset=utf-8`,
    'Cache-Control': caching,
  };
  return new Response(text, { status, headers });
}

/**
 * Serves the console. Every page is the same small document, and the data comes from the API. These routes go before
 * the middleware that opens the registry, so that the console can still load and say what is wrong with the RTA.
 */
export function addConsole(app: App): void {
  // Addresses are relative, so that they hold behind a proxy that strips a prefix.
  app.get('/', (c) => c.redirect(prefixOf(c) ? `${prefixOf(c)}/console` : 'console'));
  app.get(`${ASSET_PATH}/:name`, (c) => {
    const name = c.req.param('name');
    const [text, type] = [assets[name], TYPES[name.slice(name.lastIndexOf('.') + 1)]];
    if (typeof text === 'string' && type) return served(text, type, 'public, max-age=31536000, immutable');
    const message = 'This file belongs to another version of the console. Reload the page.';
    return served(message, 'text/plain', 'no-store', { status: 404 });
  });
  app.get('/console/*', (c) => {
    const folder = `.${'/..'.repeat(new URL(c.req.url).pathname.split('/').length - 2)}${ASSET_PATH}`;
    const { data, source } = mapOf(c.env);
    const text = page(folder, { ...data, ...(isAnonymous(c.req.raw) && { anonymous: '' }) });
    return served(text, 'text/html', 'no-store', { pictures: source });
  });
}
