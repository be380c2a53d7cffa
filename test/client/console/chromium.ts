import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import axe from 'axe-core';
import { chromium } from 'playwright-core';

// The headless shell is the same engine without a window's own pages, which take as much CPU as the console does.
const NAMES = ['chromium-headless-shell', 'chromium', 'chromium-browser', 'google-chrome'];
// Without these Chromium calls home at every start.
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

export const DESKTOP = { width: 1360, height: 860 };
export const PHONE = { width: 360, height: 740 };

/** Starts the Chromium that is on the PATH. */
export function launchChromium() {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const executablePath = NAMES.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
  if (!executablePath) throw new Error(`The browser tests need one of ${NAMES.join(', ')} on the PATH. Install it.`);
  return chromium.launch({ executablePath, args: FLAGS });
}

/**
 * A page in a profile of its own. Its `faults` gather every script error, console message, CSP violation, native
 * dialog and request to another origin. A refusal by the RTA, which Chromium logs, is there as its status and path.
 */
export async function openPage(browser, origin, options = {}) {
  const context = await browser.newContext({ baseURL: origin, viewport: DESKTOP, ...options });
  const page = await context.newPage();
  const faults = [];
  page.on('pageerror', (error) => faults.push(`error: ${error.message}`));
  page.on('console', (message) => {
    const status = /^Failed to load resource: .* status of (\d+)/.exec(message.text())?.[1];
    faults.push(status ? `${status} ${new URL(message.location().url).pathname}` : `console: ${message.text()}`);
  });
  page.on('dialog', (dialog) => faults.push(`dialog: ${dialog.message()}`) && dialog.dismiss());
  page.on('request', (request) => new URL(request.url()).origin === origin || faults.push(`request: ${request.url()}`));
  await page.addInitScript(() =>
    addEventListener('securitypolicyviolation', (event) => console.error(`CSP ${event.effectiveDirective}`)),
  );
  return Object.assign(page, { faults });
}

/** Waits until the page has been drawn and nothing on it is loading. */
export async function settled(page) {
  await page.locator('h1').waitFor();
  await page.locator('.loading').first().waitFor({ state: 'detached' });
}

/** What axe finds serious or critical. */
export async function axeFindings(page) {
  if (!(await page.evaluate('typeof axe === "object"'))) await page.evaluate(axe.source);
  // Preloading would have axe fetch the style sheet again, which is not the console's doing.
  const { violations } = await page.evaluate('axe.run({ resultTypes: ["violations"], preload: false })');
  return violations
    .filter(({ impact }) => impact === 'serious' || impact === 'critical')
    .map(({ id, nodes }) => `${id}: ${nodes[0].html.slice(0, 200)}`);
}

/** The pixels by which the page, or anything that floats over it, would scroll sideways. */
export function overflow(page) {
  return page
    .locator('html, dialog[open], .results, .scrolls')
    .evaluateAll((boxes) => Math.max(...boxes.map((box) => box.scrollWidth - box.clientWidth)));
}

/** Clicks a button, and gives the text of the file that it saves. */
export async function downloaded(page, name) {
  const [download] = await Promise.all([page.waitForEvent('download'), page.getByRole('button', { name }).click()]);
  return readFileSync(await download.path(), 'utf8');
}
