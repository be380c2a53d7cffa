import Papa from 'papaparse';
import { beforeAll, expect, test } from 'vitest';
import { DAY } from '../../../protocol/core/limits.ts';
import { newAuthority } from '../../support/authority.ts';
import { newDevice } from '../../worker/device.ts';
import { report, upload } from '../../worker/reporting.ts';
import { axeFindings, DESKTOP, downloaded, overflow, PHONE, settled } from './chromium.ts';
import { publicKey, useStage } from './stage.ts';

// Markup, a spreadsheet formula, and a word too long for any line.
const LABEL = `=HYPERLINK("//x","y")"><img src=x onerror=alert(1)><script>alert(2)</script>${'W'.repeat(100)}`;
const NOTE = `@SUM(1+1),"'><svg onload=alert(3)></svg><iframe src=//x></iframe>${'N'.repeat(150)}`;
const PLATE = '+<img src=x onerror=alert(4)>';

// The key is close to its end, so that the overview has a warning.
const stage = useStage(async () => {
  const keys = await newAuthority();
  return { keys: { ...keys, ...(await keys.issue({ expires: Date.now() + 10 * DAY })) } };
});

beforeAll(async () => {
  const { admin, rta } = stage;
  const details = { label: LABEL, plate: PLATE };
  const offline = await newDevice(
    rta,
    'rsu',
    await rta.token('rsu', { label: LABEL, position: { lat: 1.3, lon: 103.8 } }),
  );
  (await stage.addRsu({ label: 'Harbour Bridge', position: { lat: 1.35, lon: 103.9 } })).follow();
  await stage.awaitOnline(1);
  const cars = [];
  for (const vin of ['REVOKED', 'REPORTED', 'SPARE']) cars.push(await stage.addVehicle({ ...details, vin }));
  await admin.revoke(cars[0].id, { reason: 'stolen', note: NOTE });
  await upload(rta, offline, [await report(rta, offline, cars[1].id)]);
  await admin.createToken({ kind: 'vehicle', ...details, note: NOTE });
  await admin.createOperatorToken('auditor', { label: LABEL });
  await stage.awaitOnline(1);
});

/** Checks what is on the screen: users' text as text, axe in both themes, and no sideways scroll at either width. */
async function inspect(page, where, ...texts) {
  await settled(page);
  const scope = page.locator('dialog[open], main').last();
  for (const text of texts) await expect.poll(() => scope.textContent(), { message: where }).toContain(text);
  expect.soft(await page.locator('body :is(img, script, iframe, [onload])').count(), where).toBe(0);
  for (const [colorScheme, viewport] of [
    ['dark', PHONE],
    ['dark', DESKTOP],
    ['light', DESKTOP],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize(viewport);
    expect.soft(await overflow(page), `${where} at ${viewport.width}`).toBe(0);
    if (viewport === DESKTOP) expect.soft(await axeFindings(page), `${where} in ${colorScheme}`).toEqual([]);
  }
}

const click = (page, name) => page.getByRole('button', { name }).first().click();

test('the sign-in page is accessible, and remembers a theme other than the system one', async () => {
  const page = await stage.open();
  await page.goto('/console');
  await inspect(page, 'sign-in');
  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
  const light = await background();
  await page.emulateMedia({ colorScheme: 'dark' });
  const dark = await background();
  expect(dark).not.toBe(light);
  await page.emulateMedia({ colorScheme: 'light' });
  await click(page, 'Switch to the dark theme');
  await page.reload();
  await settled(page);
  expect(await background()).toBe(dark);
});

test('the checks notice a nameless button and a page that is too wide', async () => {
  const page = await stage.open({ viewport: PHONE });
  await page.goto('/console');
  await settled(page);
  await page.evaluate(() => {
    document.body.appendChild(document.createElement('button')).style.width = '400px';
  });
  expect(await axeFindings(page)).toEqual([expect.stringMatching(/^button-name/)]);
  expect(await overflow(page)).toBe(400 - PHONE.width);
});

test('every page shows hostile text as text, passes axe in both themes and fits a phone', async () => {
  const page = await stage.signIn('admin');
  const pages = {
    '': [LABEL, PLATE, 'The online key signs nothing after', 'Median'],
    vehicles: [LABEL, PLATE],
    rsus: [LABEL, 'Online (1)', 'Offline (1)'],
    'vehicles/V-0': [LABEL, PLATE, NOTE, '1 of 2 RSUs'],
    'rsus/R-0': [LABEL, 'Never connected'],
    tokens: [LABEL, PLATE],
    reports: [LABEL, PLATE],
    policy: ['The risk.'],
    operators: [LABEL],
    audit: [NOTE],
    nowhere: ['There is no page at this address'],
  };
  for (const [path, texts] of Object.entries(pages)) {
    await page.goto(`/console/${path}`);
    await inspect(page, `/${path}`, ...texts);
  }

  await page.goto('/console/import');
  const text = Papa.unparse([
    ['key', 'label', PLATE],
    [publicKey(), 'Bus', '1'],
    [LABEL, LABEL, '2'],
  ]);
  await page
    .getByLabel('File', { exact: true })
    .setInputFiles({ name: `${PLATE}.csv`, mimeType: 'text/csv', buffer: Buffer.from(text) });
  await click(page, 'Check the file');
  await inspect(page, '/import', PLATE, 'Row 3');
  await page.goto('/console/revoke');
  await page.getByLabel('Paste it').fill('V-1\n<img src=y>');
  await click(page, 'Look up');
  await inspect(page, '/revoke', LABEL, '<img src=y>');
});

test('the search and the dialogs do likewise', async () => {
  const page = await stage.signIn('admin', '/console/reports');
  await page.keyboard.type('spare');
  expect(await page.getByRole('list', { name: 'Results' }).textContent()).toContain(LABEL);
  await inspect(page, 'results');
  await click(page, 'Revoke V-2');
  await inspect(page, 'confirmation', LABEL, PLATE);
  await page.getByLabel('Other').check();
  await page.keyboard.press('Enter');
  await inspect(page, 'progress', `R-0 ${LABEL}`, '1 of 2 RSUs');
  await click(page, 'Done');

  await click(page, 'Review report');
  await page.getByText('The signed report').click();
  await inspect(page, 'report', LABEL, PLATE);
  await page.getByRole('dialog').getByRole('link', { name: 'V-1' }).click();
  await click(page, 'Edit');
  expect(await page.getByLabel('Label', { exact: true }).inputValue()).toBe(LABEL);
  await inspect(page, 'edit');
  await click(page, 'Cancel');
  await click(page, 'Re-register');
  await click(page, 'Issue token');
  await inspect(page, 'token', 'Copy it now');
});

test("a phone's menu leads to a page and closes", async () => {
  const page = await stage.signIn('viewer', '/console', { viewport: PHONE });
  for (let visits = 0; visits < 2; visits++) {
    await click(page, 'Menu');
    expect(await axeFindings(page)).toEqual([]);
    await page.getByRole('link', { name: 'Vehicles', exact: true }).click();
    await page.getByRole('dialog').waitFor({ state: 'hidden' });
  }
  await page.getByRole('link', { name: 'V-1' }).waitFor();
  expect(await axeFindings(page)).toEqual([]);
});

test('exports hold hostile text in cells that are not formulas', async () => {
  const page = await stage.signIn('viewer', '/console/vehicles');
  const rows = async () =>
    Papa.parse(await downloaded(page, 'Export CSV'), { header: true, skipEmptyLines: true }).data;
  expect((await rows())[0]).toMatchObject({ id: 'V-0', label: `'${LABEL}`, plate: `'${PLATE}`, note: `'${NOTE}` });
  expect(JSON.parse((await downloaded(page, 'Export JSON Lines')).split('\n')[0])).toMatchObject({
    label: LABEL,
    note: NOTE,
  });
  await page.getByRole('link', { name: 'Audit log' }).click();
  await page.getByLabel('Action').selectOption('Revoked');
  await page.getByLabel('Device ID').fill('v0');
  await click(page, 'Apply');
  await expect.poll(() => page.locator('tbody tr').count()).toBe(1);
  expect(await rows()).toMatchObject([{ action: 'revoke', device: 'V-0', note: `'${NOTE}` }]);
});

test('the browser enforces the policy, and only assets with a hash in their name are kept', async () => {
  const page = await stage.open();
  const response = await page.goto('/console');
  await settled(page);
  expect(response.headers()).toMatchObject({
    'content-security-policy': expect.stringMatching(/^default-src 'none';(?!.*unsafe).*frame-ancestors 'none'/),
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
  });
  const attempts = await page.evaluate(() => {
    document.head.append(Object.assign(document.createElement('style'), { textContent: 'h1 { display: none }' }));
    try {
      document.body.innerHTML = '<b>markup</b>';
    } catch (error) {
      return { markup: error.name, display: getComputedStyle(document.querySelector('h1')).display };
    }
  });
  expect(attempts).toEqual({ markup: 'TypeError', display: 'block' });
  const violations = ['console: CSP style-src-elem', 'console: CSP require-trusted-types-for'];
  await expect.poll(() => page.faults).toEqual(expect.arrayContaining(violations));
  page.faults.length = 0;

  const script = await fetch(await page.locator('script').evaluate(({ src }) => src));
  expect(script.headers.get('Cache-Control')).toContain('immutable');
  // The schemas are imported for their types alone.
  expect(await script.text()).not.toContain('ZodError');
  const gone = await fetch(`${stage.rta.url}/console/assets/main-OLD.js`);
  expect([gone.status, gone.headers.get('Cache-Control')]).toEqual([404, 'no-store']);
});
