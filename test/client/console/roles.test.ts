import Papa from 'papaparse';
import { expect, test } from 'vitest';
import { OperatorClient } from '../../../client/operator/client.ts';
import { rejectionOf } from '../../support/outcome.ts';
import { enrol, newDevice } from '../../worker/device.ts';
import { report, upload } from '../../worker/reporting.ts';
import { downloaded, settled } from './chromium.ts';
import { publicKey, useStage } from './stage.ts';

const stage = useStage();

const button = (scope, name) => scope.getByRole('button', { name, exact: typeof name === 'string' });
const counts = (page) => page.getByRole('list', { name: 'Counts' }).getByRole('listitem').allTextContents();
const statusOf = (...devices) => Promise.all(devices.map(async ({ id }) => (await stage.admin.device(id)).status));

async function go(page, name) {
  await page.getByRole('navigation', { name: 'Main' }).getByRole('link', { name }).click();
  await page.getByRole('heading', { name, level: 1 }).waitFor();
  await settled(page);
}

/** Presses a dialog's button, and waits for the dialog to close. */
async function finish(page, name) {
  await button(page.getByRole('dialog'), name).click();
  await page.getByRole('dialog').waitFor({ state: 'detached' });
}

// First, while the registry is empty.
test('a new RTA says what is missing on each page', async () => {
  const page = await stage.signIn('viewer');
  const pages = {
    Overview: 'First steps',
    Vehicles: 'No vehicles yet',
    RSUs: 'No RSUs yet',
    'Enrolment tokens': 'No unused tokens',
    Reports: 'No open reports',
  };
  for (const [name, text] of Object.entries(pages)) {
    await go(page, name);
    expect(await page.getByRole('main').innerText()).toContain(text);
  }
});

const READ = ['Overview', 'Vehicles', 'RSUs', 'Enrolment tokens', 'Reports', 'Pseudonyms', 'Policy', 'Audit log'];
const LISTS = ['Suspend a list', 'Resume a list', 'Revoke a list'];
const CHANGE = ['Edit', 'Anchor', 'Re-register', 'Retire', 'Suspend', 'Revoke'];

test.for([
  { role: 'viewer', pages: READ, device: [], policy: [], operators: 'needs the admin role' },
  {
    role: 'operator',
    pages: [...READ, ...LISTS, 'Import'],
    device: CHANGE,
    policy: [],
    operators: 'needs the admin role',
  },
  {
    role: 'admin',
    pages: [...READ, ...LISTS, 'Import', 'Operators'],
    device: CHANGE,
    policy: ['Set the policy', 'Set the rules for anchors'],
    operators: 'night-shift',
  },
])(
  'the $role role is offered what it can use, and nothing else',
  async ({ role, pages, device, policy, operators }) => {
    const car = await stage.addVehicle({ plate: `ROLE ${role}` });
    const page = await stage.signIn(role, '/console/operators');
    const main = page.getByRole('main');
    expect(await main.innerText()).toContain(operators);
    expect((await page.getByRole('navigation').getByRole('link').allInnerTexts()).sort()).toEqual(pages.toSorted());

    await page.keyboard.type(car.plate);
    const results = page.getByRole('list', { name: 'Results' });
    await results.waitFor();
    expect(await results.getByRole('button').count()).toBe(role === 'viewer' ? 0 : 2);
    await results.getByRole('link').click();
    await main.getByText(car.fingerprint).waitFor();
    expect(await main.getByRole('button').allInnerTexts()).toEqual(device);
    await go(page, 'Policy');
    expect(await main.getByRole('button').allInnerTexts()).toEqual(policy);
    await go(page, 'Vehicles');
    expect((await main.getByRole('checkbox').or(button(main, 'Enrol a device')).count()) > 0).toBe(role !== 'viewer');
  },
);

test('an import with a bad row imports nothing until the row is skipped, and pages and exports whole', async () => {
  const rows = Array.from({ length: 30 }, (_, index) => `${publicKey()};BATCH ${index};Bus ${index}`);
  rows.splice(3, 0, 'not a key;BROKEN;Bus');
  const file = {
    name: 'factory.csv',
    mimeType: 'text/csv',
    buffer: Buffer.from(`\ufeffPublic Key;Plate;Label\r\n${rows.join('\r\n')}`, 'utf16le'),
  };
  const imported = async () => (await stage.admin.devices({ search: 'batch' })).items.length;
  const page = await stage.signIn('operator', '/console/import');
  await page.getByLabel('File', { exact: true }).setInputFiles(file);
  await button(page, 'Check the file').click();
  await expect.poll(() => counts(page)).toEqual(['30 Ready', '0 Unchanged', '1 Rejected']);
  expect(await page.getByRole('list', { name: 'Bad rows' }).innerText()).toMatch(/^Row 5: .*key/);
  expect(await button(page, 'Import 30 vehicles').isDisabled()).toBe(true);
  expect(await imported()).toBe(0);

  await page.getByLabel('Skip the bad row').check();
  await button(page, 'Import 30 vehicles').click();
  await expect.poll(() => counts(page)).toEqual(['30 Imported', '0 Unchanged', '1 Rejected']);
  expect(await imported()).toBe(30);
  await button(page, 'Check the file').click();
  await expect.poll(() => counts(page)).toEqual(['0 Ready', '30 Unchanged', '1 Rejected']);

  await go(page, 'Vehicles');
  await page.getByLabel('Filter vehicles').fill('batch');
  const plates = () => page.locator('tbody .plate').filter({ hasText: 'BATCH' }).allInnerTexts();
  await expect.poll(plates).toHaveLength(25);
  const first = await plates();
  await button(page, 'Next').click();
  await expect.poll(plates).toHaveLength(5);
  const all = [...first, ...(await plates())].sort();
  expect(new Set(all).size).toBe(30);
  const { data } = Papa.parse(await downloaded(page, 'Export CSV'), { header: true, skipEmptyLines: true });
  expect(data.map(({ plate }) => plate).sort()).toEqual(all);
});

test('a selection and a pasted list revoke just the devices that the confirmation names', async () => {
  const cars = [];
  for (const plate of ['MANY 1', 'MANY 2', 'MANY 3', 'MANY 4']) cars.push(await stage.addVehicle({ plate }));
  const page = await stage.signIn('operator', '/console/vehicles?search=many');
  const confirm = async (name) => {
    const dialog = page.getByRole('dialog');
    await dialog.getByLabel('Key compromise').check();
    const named = await dialog.locator('.plate').allInnerTexts();
    await button(dialog, name).click();
    await finish(page, 'Done');
    return named;
  };
  for (const { id } of cars.slice(0, 2)) await page.getByLabel(`Select ${id}`, { exact: true }).check();
  await button(page, 'Revoke selected…').click();
  expect(await confirm('Revoke 2 vehicles')).toEqual(['MANY 1', 'MANY 2']);
  expect(await statusOf(...cars)).toEqual(['revoked', 'revoked', 'active', 'active']);

  await go(page, 'Revoke a list');
  await page.getByLabel('Paste it').fill('many-2\nmany3\nV-9999');
  await button(page, 'Look up the devices').click();
  await expect.poll(() => counts(page)).toEqual(['1 To revoke', '1 Already out', '1 Bad rows']);
  expect(await button(page, 'Revoke 1 device…').isDisabled()).toBe(true);
  await page.getByLabel('Skip the bad row').check();
  await button(page, 'Revoke 1 device…').click();
  expect(await confirm(`Revoke ${cars[2].id}`)).toEqual(['MANY 3']);
  expect(await statusOf(...cars)).toEqual(['revoked', 'revoked', 'revoked', 'active']);
});

test('tokens from the console enrol and re-register a device, whose details can be edited', async () => {
  const page = await stage.signIn('operator', '/console/tokens');
  const issue = async () => {
    await button(page, 'Issue token').click();
    const token = await page.locator('.secret').innerText();
    await finish(page, 'Done');
    return token;
  };
  await button(page, 'Enrol a device').click();
  const cancelled = await issue();
  await button(page, /^Cancel token/).click();
  await finish(page, 'Cancel the token');
  expect((await enrol(stage.rta, cancelled)).code).toBe('token-invalid');

  await button(page, 'Enrol a device').click();
  await page.getByLabel('RSU', { exact: true }).check();
  await page.getByLabel('Latitude').fill('1.3');
  await button(page, 'Issue token').click();
  expect(await page.getByRole('alert').innerText()).toContain('both the latitude and the longitude');
  await page.getByLabel('Longitude').fill('-0.25');
  const { id } = (await enrol(stage.rta, await issue())).body;

  await page.goto(`/console/rsus/${id}`);
  await button(page, 'Edit').click();
  await page.getByLabel('Label').fill('Ferry Terminal');
  await finish(page, 'Save');
  await page.getByText('Details edited').waitFor();
  expect(await stage.admin.device(id)).toMatchObject({ label: 'Ferry Terminal', position: { lat: 1.3, lon: -0.25 } });
  await button(page, 'Re-register').click();
  expect((await enrol(stage.rta, await issue())).body.id).toBe(id);
});

test('reports show their evidence, and are dismissed or lead to a revocation', async () => {
  const [rsu, guilty, framed] = await Promise.all(
    ['rsu', 'vehicle', 'vehicle'].map((kind) => newDevice(stage.rta, kind)),
  );
  await upload(stage.rta, rsu, [
    await report(stage.rta, rsu, guilty.id, { backedBy: guilty.key }),
    await report(stage.rta, rsu, framed.id),
  ]);
  const page = await stage.signIn('operator', '/console/reports');
  const review = async ({ id }) => {
    await button(
      page.getByRole('row').filter({ has: page.getByRole('link', { name: id, exact: true }) }),
      /^Review/,
    ).click();
    return page.getByRole('dialog').innerText();
  };
  expect(await review(framed)).toContain("RSU's word alone");
  await button(page, 'Dismiss…').click();
  await finish(page, 'Dismiss report');
  expect(await review(guilty)).toMatch(/own signature backs.*111\.2 km/s);
  await button(page, `Revoke ${guilty.id}…`).click();
  await button(page, `Revoke ${guilty.id}`).click();
  await finish(page, 'Done');
  await page.getByText('No open reports').waitFor();
  expect(await statusOf(guilty, framed)).toEqual(['revoked', 'active']);
});

test('an admin sets the policy, and gives and takes away access', async () => {
  const page = await stage.signIn('admin', '/console/policy');
  await page.getByLabel('counting unsigned reports').check();
  await page.getByLabel('Distinct RSUs').fill('2');
  await button(page, 'Set the policy').click();
  await page.getByRole('region', { name: 'In force' }).getByText('Anyone with a radio').waitFor();
  expect(await stage.admin.policy()).toMatchObject({
    mode: 'threshold',
    rsus: 2,
    windowSeconds: 600,
    countUnbacked: true,
  });

  await go(page, 'Operators');
  expect(await button(page, 'Remove duty-manager').isDisabled()).toBe(true);
  await button(page, 'Add an operator').click();
  await page.getByLabel('Name').fill('weekend');
  await button(page, 'Add operator').click();
  await page.getByText('has been added').waitFor();
  await finish(page, 'Cancel');
  await button(page, 'Issue token for weekend').click();
  await button(page, 'Issue token').click();
  const weekend = new OperatorClient(stage.rta.url, await page.locator('.secret').innerText());
  await finish(page, 'Done');
  expect(await weekend.whoami()).toMatchObject({ name: 'weekend', role: 'viewer' });
  await button(page, 'Change weekend').click();
  await page.getByLabel('Also enrols').check();
  await finish(page, 'Save');
  expect((await weekend.whoami()).role).toBe('operator');
  await button(page.getByRole('row', { name: 'weekend' }), /^Revoke token/).click();
  await finish(page, 'Revoke the token');
  expect(await rejectionOf(weekend.whoami())).toBe('unauthenticated');
  await button(page, 'Remove weekend').click();
  await finish(page, 'Remove weekend');
  expect((await stage.admin.operators()).items.map(({ name }) => name)).not.toContain('weekend');
});
