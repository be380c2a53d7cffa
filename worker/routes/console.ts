import { assets } from '#console';
import type { App } from './contract.ts';

const ASSET_PATH = '/console/assets';

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the browser refuses to turn any string into markup or script.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const SECURITY_HEADERS = {
  'Content-Security-Policy': POLICY.join('; '),
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Permissions-Policy': 'camera=(), geolocation=(), microphone=(), payment=(), usb=()',
  // Addresses hold searches for plates. "no-referrer" would also blank the Origin header, which the API checks.
  'Referrer-Policy': 'same-origin',
  'Strict-Transport-Security': 'max-age=31536000',
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'DENY',
};

const FILES = [
  { ...assets.js, type: 'text/javascript' },
  { ...assets.css, type: 'text/css' },
  { ...assets.svg, type: 'image/svg+xml' },
];

const page = (anonymous: boolean): string => `<!doctype html>
<html lang="en"${anonymous ? ' data-anonymous' : ''}>
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>sakmp console</title>
<link rel="icon" href="${ASSET_PATH}/${assets.svg.name}">
<link rel="stylesheet" href="${ASSET_PATH}/${assets.css.name}">
<script type="module" blocking="render" src="${ASSET_PATH}/${assets.js.name}"></script>
</head>
<body><noscript>The console needs JavaScript. The sakmp command can do all that it does.</noscript></body>
</html>
`;

/** Whether a browser surely has no session, which spares it asking. A link from another site comes without cookies. */
function isAnonymous({ headers }: Request): boolean {
  return (
    !headers.has('Cookie') && !headers.has('Cf-Access-Jwt-Assertion') && headers.get('Sec-Fetch-Site') !== 'cross-site'
  );
}

function served(text: string, type: string, caching: string, status = 200): Response {
  const headers = { ...SECURITY_HEADERS, 'Content-Type': `${type}; charset=utf-8`, 'Cache-Control': caching };
  return new Response(text, { status, headers });
}

/**
 * Serves the console. Every page is the same small document, and the data comes from the API. These routes go before
 * the middleware that opens the registry, so that the console can still load and say what is wrong with the RTA.
 */
export function addConsole(app: App): void {
  app.get('/', (c) => c.redirect('/console'));
  app.get(`${ASSET_PATH}/:name`, (c) => {
    const file = FILES.find(({ name }) => name === c.req.param('name'));
    if (file) return served(file.text, file.type, 'public, max-age=31536000, immutable');
    return served(
      'This file belongs to another version of the console. Reload the page.',
      'text/plain',
      'no-store',
      404,
    );
  });
  app.get('/console/*', (c) => served(page(isAnonymous(c.req.raw)), 'text/html', 'no-store'));
}
