import { once } from 'node:events';
import { cpSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { Rsu } from '../../../client/index.ts';
import { fileStorage } from '../../../client/node/index.ts';
import { USER_AGENT } from '../../../protocol/core/version.ts';
import { tempFolder } from '../../support/cli.ts';
import { publicKey, useStage } from './stage.ts';

const stage = useStage();
const VERSION = /sakmp\/(\S+)/.exec(Object.values(USER_AGENT)[0])[1];

beforeAll(async () => {
  (await stage.addRsu({ label: 'Up', position: { lat: 1.3, lon: 103.8 } })).follow();
  const gone = await stage.addRsu({ label: 'Gone', position: { lat: 1.31, lon: 103.81 } });
  gone.follow();
  // More than a page, on one mast far away.
  const rows = Array.from({ length: 1200 }, () => ({ key: publicKey(), position: { lat: 52.5, lon: 13.4 } }));
  await stage.admin.importRows({ kind: 'rsu', rows });
  await stage.awaitOnline(2);
  await gone.close();
  await stage.awaitOnline(1);
});

const rows = (page) => page.locator('tbody tr').allInnerTexts();

test("the table, its filter and an RSU's page give the connection", async () => {
  const page = await stage.signIn('viewer', '/console/rsus');
  await expect.poll(async () => (await rows(page))[2]).toContain('Never connected');
  const [up, gone] = await rows(page);
  expect(up).toMatch(new RegExp(`R-0\\s+Online\\s+Up\\s.*${VERSION}`, 's'));
  expect(gone).toMatch(/R-1\s+Offline\s+Gone\s.*(The RSU closed it|The link broke)/s);
  await page.getByLabel('Filter by connection').selectOption('Online');
  await expect.poll(() => rows(page)).toEqual([expect.stringContaining('R-0')]);
  await page.getByLabel('Filter by connection').selectOption('Offline');
  await page.getByRole('button', { name: 'Next' }).click();
  await expect.poll(async () => (await rows(page))[0]).toContain('R-26');
  await page.getByLabel('Filter RSUs').fill('gone');
  await expect.poll(() => rows(page)).toEqual([expect.stringContaining('Gone')]);
  await page.getByRole('table').getByRole('link', { name: 'R-1' }).click();
  await expect
    .poll(() => page.getByRole('region', { name: 'Connection' }).innerText())
    .toMatch(new RegExp(`Offline.*Since.*Why it ended.*Software\\s+${VERSION}`, 's'));
  expect(await page.locator('.page-head .badge').innerText()).toBe('Offline');
});

test('the map loads on demand, clusters every RSU, and zooms to single ones', async () => {
  const page = await stage.signIn('viewer');
  const scripts = [];
  page.on('request', (request) => scripts.push(request.url()));
  await page.getByRole('link', { name: 'RSUs', exact: true }).click();
  await page.getByTitle('2 RSUs: 1 online, 1 offline').click();
  expect(scripts).toContainEqual(expect.stringContaining('/assets/map-'));
  await page.getByTitle('R-0 Up: online').click();
  const chosen = page.getByRole('list', { name: 'Chosen on the map' });
  expect(await chosen.getByRole('link').allInnerTexts()).toEqual(['R-0']);
  await page.getByRole('button', { name: 'Show all' }).click();
  await page.getByTitle('1,200 RSUs: 1,200 offline').click();
  await expect.poll(() => chosen.getByRole('link').count()).toBe(200);
});

test('a twin is named on the overview, on its page, and in the spread of a revocation', async () => {
  const folder = tempFolder();
  const first = await stage.addRsu({ label: 'Copied' }, fileStorage(join(folder, 'a')));
  await first.close();
  cpSync(join(folder, 'a'), join(folder, 'b'), { recursive: true });
  for (const name of ['a', 'b']) {
    const twin = await Rsu.open({ storage: fileStorage(join(folder, name)) });
    onTestFinished(() => twin.close());
    twin.follow();
  }
  await expect.poll(async () => (await stage.admin.overview()).clones).toEqual([first.id]);
  const car = await stage.addVehicle({});
  await stage.admin.revoke(car.id, { reason: 'other' });
  const page = await stage.signIn('viewer');
  for (const path of ['', 'rsus', `rsus/${first.id}`, `vehicles/${car.id}`]) {
    await page.goto(`/console/${path}`);
    expect(await page.getByRole('alert').innerText()).toContain(`Possible clone: ${first.id}.`);
  }
});

test('tiles come from the source that is set, and a bad setting is named', async () => {
  const asked = [];
  const server = createServer((request, response) => {
    asked.push([request.url, request.headers.referer]);
    response.setHeader('Content-Type', 'image/svg+xml').end('<svg xmlns="http://www.w3.org/2000/svg"/>');
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close());
  const origin = `http://127.0.0.1:${server.address().port}`;
  const credit = '© "Tiles" <b>&amp;';
  await stage.rta.redeploy({ vars: { MAP_TILES: `${origin}/{z}/{x}/{y}.svg`, MAP_ATTRIBUTION: credit } });
  const page = await stage.signIn('viewer', '/console/rsus?search=plate');
  await page.locator('.leaflet-tile-loaded').first().waitFor();
  expect(asked[0]).toEqual([expect.stringMatching(/^\/\d+\/\d+\/\d+\.svg$/), `${stage.rta.url}/`]);
  expect(await page.locator('.map-foot').innerText()).toContain(credit);

  await stage.rta.redeploy({ vars: { MAP_TILES: `${origin}; script-src */{z}/{x}/{y}` } });
  const response = await page.reload();
  expect(response.headers()['content-security-policy']).not.toContain(origin);
  await page.getByText('MAP_TILES is ignored').waitFor();
  expect(page.faults.splice(0).filter((fault) => !fault.startsWith(`request: ${origin}/`))).toEqual([]);
});
