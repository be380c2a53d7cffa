import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { LAUNCHER, tempFolder } from '../../support/cli.ts';
import { newDevice } from '../../worker/device.ts';
import { report, upload } from '../../worker/reporting.ts';
import { axeFindings, downloaded } from './chromium.ts';
import { publicKey, useStage } from './stage.ts';

// Each test goes on from the one before.
const stage = useStage();
const click = (page, name) => page.getByRole('button', { name }).last().click();
const statuses = async () => (await stage.admin.devices({ kind: 'vehicle' })).items.map(({ status }) => status);

async function check(page, text) {
  await page
    .getByLabel('File', { exact: true })
    .setInputFiles({ name: 'a.csv', mimeType: 'text/csv', buffer: Buffer.from(text) });
  await click(page, 'Check the file');
}

test('an empty RTA gives first steps and a sample file, whose vehicles are not called enrolled', async () => {
  const page = await stage.signIn('admin');
  const sample = await downloaded(page, 'Sample file');
  expect(await axeFindings(page)).toEqual([]);
  await page.getByRole('link', { name: 'Import a file' }).click();
  await check(page, sample);
  await page.getByRole('button', { name: 'Import 5 vehicles' }).waitFor();
  expect(await page.locator('.notice.warn').allInnerTexts()).toEqual([]);
  await click(page, 'Import 5 vehicles');
  await page.getByRole('link', { name: 'See the vehicles' }).click();
  await page.getByRole('link', { name: 'V-0' }).click();
  const details = await page.getByRole('region', { name: 'Details' }).innerText();
  expect(details).toMatch(/Imported.*Heard from\s+Never/s);
  expect(details).not.toContain('Enrolled');
  await page.getByRole('link', { name: 'Overview' }).click();
  await page.getByText('Active vehicles').waitFor();
  expect(await page.getByRole('heading', { name: 'Connect a roadside unit' }).count()).toBe(1);
});

test("the enrol dialog's commands work as they are pasted", async () => {
  const page = await stage.signIn('operator', '/console/vehicles');
  await click(page, 'Enrol a device');
  await page.getByLabel('Label', { exact: true }).fill('Pasted');
  await click(page, 'Issue token');
  const script = `npx() { shift; "${process.execPath}" "${LAUNCHER}" "$@"; }\n${await page.locator('.commands').innerText()}`;
  await promisify(execFile)('sh', ['-c', script], { cwd: tempFolder() });
  expect(await stage.admin.device('V-5')).toMatchObject({ label: 'Pasted', origin: 'enrolled' });
});

test('a stolen vehicle is offered the hold first, and resumes with its key', async () => {
  const { publicKey: key } = await stage.admin.device('V-0');
  const page = await stage.signIn('operator', '/console/vehicles/V-0');
  await click(page, 'Revoke V-0');
  await page.getByLabel('Stolen').check();
  await page.getByRole('dialog').getByRole('button', { name: 'Suspend V-0' }).click();
  await click(page, 'Done');
  await expect.poll(() => page.locator('.page-head .badge').innerText()).toBe('Suspended');
  await click(page, 'Resume V-0');
  await page.getByRole('dialog').getByRole('button', { name: 'Resume V-0' }).click();
  await page.getByRole('heading', { name: 'V-0 is resumed' }).waitFor();
  expect(await stage.admin.device('V-0')).toMatchObject({ status: 'active', publicKey: key });
  await page.goto('/console/audit?device=V-0');
  await expect
    .poll(() => page.getByRole('table').innerText())
    .toMatch(/Resumed\s+V-0 TRIAL 1.*Suspended\s+V-0 TRIAL 1.*Stolen/s);
});

test('lists and selections are suspended and resumed, and what is revoked stays so', async () => {
  await stage.admin.revoke('V-3', { reason: 'other' });
  const page = await stage.signIn('operator', '/console/suspend');
  await page.getByLabel('Paste it').fill('trial 1\ntrial 2\ntrial 3');
  await click(page, 'Look up');
  await click(page, 'Suspend 3 devices');
  await page.getByRole('dialog').getByLabel('Lost').check();
  await click(page, 'Suspend 3 vehicles');
  await click(page, 'Done');
  await page.getByRole('link', { name: 'Resume a list' }).click();
  await page.getByLabel('Paste it').fill('trial 1\ntrial 4');
  await click(page, 'Look up');
  await click(page, 'Resume 1 device');
  await click(page, 'Resume V-0');
  await click(page, 'Done');
  expect(await statuses()).toEqual(['active', 'suspended', 'suspended', 'revoked', 'active', 'active']);
  await page.goto('/console/vehicles?status=suspended');
  await page.getByLabel('Select all on this page').check();
  await click(page, 'Resume…');
  await click(page, 'Resume 2 vehicles');
  await click(page, 'Done');
  expect(await statuses()).toEqual(['active', 'active', 'active', 'revoked', 'active', 'active']);
});

test("a device's page has its open reports, and one from a misplaced RSU leads with Dismiss", async () => {
  const { rta } = stage;
  const rsu = await newDevice(rta, 'rsu', await rta.token('rsu', { position: { lat: 2, lon: 103 } }));
  const car = await newDevice(rta, 'vehicle', await rta.token('vehicle'));
  await upload(rta, rsu, [await report(rta, rsu, car.id, { backedBy: car.key })]);
  const page = await stage.signIn('operator', `/console/vehicles/${car.id}`);
  await page.getByRole('region', { name: 'Open reports' }).getByRole('button', { name: 'Review' }).click();
  expect(await page.getByRole('dialog').innerText()).toMatch(
    /placed itself 11\d(\.\d)? km from where R-0 is registered/,
  );
  await page.keyboard.press('Enter');
  await click(page, 'Dismiss report');
  await page.getByRole('region', { name: 'Open reports' }).waitFor({ state: 'detached' });
});

test('an operator with accents and spaces is added, and offered a token', async () => {
  const page = await stage.signIn('admin', '/console/operators');
  await click(page, 'Add an operator');
  await page.getByLabel('Name').fill('Équipe de nuit');
  await click(page, 'Add operator');
  await page.getByRole('dialog').getByRole('button', { name: 'Issue token', exact: true }).click();
  const { body } = await stage.rta.api('GET', '/v1/session', undefined, await page.locator('.secret').innerText());
  expect(body.name).toBe('équipe de nuit');
});

test('keys are imported as anchors when the box is ticked', async () => {
  const page = await stage.signIn('operator', '/console/import');
  await page.getByLabel('The keys are anchors').check();
  await check(page, `key,plate\n${publicKey()},ANCHORED\n`);
  await click(page, 'Import 1 vehicle');
  await page.getByText('The import is finished').waitFor();
  const { items } = await stage.admin.devices({ search: 'anchored' });
  expect(items).toMatchObject([{ publicKey: '', anchor: { publicKey: expect.any(String) } }]);
});
