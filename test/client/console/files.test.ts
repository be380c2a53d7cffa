import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import writeWorkbook from 'write-excel-file/node';
import { axeFindings, downloaded, overflow, PHONE } from './chromium.ts';
import { publicKey, useStage } from './stage.ts';

const stage = useStage();
const button = (page, name) => page.getByRole('button', { name, exact: true });
const list = (page, name) => page.getByRole('list', { name }).innerText();
const file = (name, content) => ({ name, mimeType: 'application/octet-stream', buffer: Buffer.from(content) });
const found = async (term) => (await stage.admin.lookUp({ terms: [term] })).results[0].devices[0];

async function check(page, ...files) {
  if (files.length > 0) await page.getByLabel('File', { exact: true }).setInputFiles(files);
  await button(page, 'Check the file').click();
}

async function expectUsable(page) {
  expect([await axeFindings(page), await overflow(page)]).toEqual([[], 0]);
}

test('a workbook and certificate requests are imported together, and a file in GBK corrects a plate', async () => {
  const key = publicKey();
  // Enough to be inflated in a worker, if the reader were let.
  const padding = Array.from({ length: 40 }, (_, n) => [`${n}`.repeat(16_000)]);
  const sheets = [
    { sheet: 'Notes', data: padding },
    {
      sheet: 'Fleet',
      data: [
        ['Key', 'Reg. Mark', 'VIN'],
        [key, 'XL 1', 'SHORT'],
      ],
    },
  ];
  const requests = readFileSync(new URL('../operator/fleet/openssl/requests.pem', import.meta.url));
  const page = await stage.signIn('operator', '/console/import', { viewport: PHONE });
  await check(page, file('fleet.xlsx', await writeWorkbook(sheets).toBuffer()), file('requests.pem', requests));
  expect(await list(page, 'First rows')).toMatch(/fleet.xlsx, row 2.*requests.pem, row 2\s+Bus Zürich/s);
  expect(await list(page, 'Warnings')).toMatch(/cannot be a VIN.*"Reg. Mark"/s);
  await expectUsable(page);
  await button(page, 'Import 4 vehicles').click();
  await page.getByText('The import is finished.').waitFor();
  expect(await found('WDB9066331S100002')).toMatchObject({ label: 'Bus Zürich' });

  await page.getByText('Encoding, sheet and columns').click();
  await page.getByLabel('Plate heading').fill('reg. mark');
  await page.getByLabel('Update the details').check();
  await check(page, file('gbk.csv', Buffer.from(`key,Reg. Mark\n${key},\xd4\xc1B54321`, 'latin1')));
  expect(await page.getByRole('alert').innerText()).toContain('gb18030 gives "粤B54321"');
  await page.getByLabel('Encoding', { exact: true }).selectOption('gb18030');
  await check(page);
  expect(await list(page, 'Updates')).toContain('no plate → plate "粤B54321"');
  await expectUsable(page);
  await button(page, 'Update 1 vehicle').click();
  await page.getByText('The import is finished.').waitFor();
  expect(await found(key)).toMatchObject({ plate: '粤B54321', vin: 'SHORT' });
});

test('a police list waits for its status column and for each doubtful row, and its result is saved', async () => {
  const cars = [];
  for (const plate of ['B-MW 123', 'TWIN 1', 'TWIN 1', 'SURE 1', 'BACK 1'])
    cars.push(await stage.addVehicle({ plate }));
  const page = await stage.signIn('operator', '/console/revoke', { viewport: PHONE, colorScheme: 'dark' });
  const stolen = ['BM-W 123', 'twin1', 'sure1', 'ZZ 9'].map((plate) => `${plate},stolen`);
  await page.getByLabel('Paste it').fill(['Plate,Status', ...stolen, 'BACK 1,recovered'].join('\n'));
  await button(page, 'Look up the devices').click();
  expect(await page.getByRole('alert').innerText()).toContain('The column "Status"');
  await page.getByLabel('Only rows with the status').fill('stolen');
  await button(page, 'Look up the devices').click();
  expect(await list(page, 'Rows and their devices')).toMatch(new RegExp(`sure1,stolen.*${cars[3].id}`, 's'));
  expect(await button(page, 'Revoke 1 device…').isDisabled()).toBe(true);
  await expectUsable(page);

  await button(page, 'Leave them out').click();
  expect(await page.getByRole('group', { name: 'Row 2:' }).getByLabel('Leave this row out').isChecked()).toBe(true);
  await page.getByRole('group', { name: 'Row 3:' }).getByLabel(cars[2].id).check();
  await button(page, 'Revoke 2 devices…').click();
  await page.getByRole('dialog').getByLabel('Stolen').check();
  await button(page, 'Revoke 2 vehicles').click();
  await button(page, 'Done').click();
  const statuses = await Promise.all(cars.map(async ({ id }) => (await stage.admin.device(id)).status));
  expect(statuses).toEqual(['active', 'active', 'revoked', 'revoked', 'active']);
  const saved = (await downloaded(page, 'Save the full result')).trim().split('\r\n').slice(1);
  expect(saved.map((line) => line.split(',')[3])).toEqual(['skipped', 'revoked', 'revoked', 'unknown', 'skipped']);
});
