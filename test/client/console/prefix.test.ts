import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { sakmp } from '../../support/cli.ts';
import { openPage } from './chromium.ts';
import { useStage } from './stage.ts';

const stage = useStage();
const PREFIX = '/city/rta';

/** A proxy that strips the prefix, and knows nothing outside it. */
async function startProxy(extra) {
  const server = createServer((incoming, outgoing) => {
    if (!incoming.url.startsWith(`${PREFIX}/`)) return void outgoing.writeHead(404).end();
    const options = { method: incoming.method, headers: { ...incoming.headers, ...extra } };
    const onward = request(stage.rta.url + incoming.url.slice(PREFIX.length), options, (answer) =>
      answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers)),
    );
    incoming.pipe(onward.on('error', () => outgoing.destroy()));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

test.each([
  ['says nothing of it', {}, '/'],
  ['sets its own Host', { host: 'rta.internal' }, '/'],
  ['names it', { 'x-forwarded-prefix': PREFIX }, PREFIX],
])('the console and its link work behind a proxy that strips a prefix and %s', async (_, extra, path) => {
  const origin = await startProxy(extra);
  const car = await stage.addVehicle({});
  await stage.addRsu({ position: { lat: 1, lon: 2 } });
  const env = { SAKMP_URL: `${origin}${PREFIX}/`, SAKMP_TOKEN: stage.tokens.operator };
  const link = (await sakmp(['console'], { env })).stdout.trim();
  const page = await openPage(stage.browser, origin);
  onTestFinished(() => page.context().close());
  await page.goto(link);
  await page.getByRole('link', { name: 'Vehicles', exact: true }).click();
  await page.getByRole('link', { name: car.id }).click();
  expect(page.url()).toBe(`${origin}${PREFIX}/console/vehicles/${car.id}`);
  expect(await page.context().cookies()).toMatchObject([{ path }]);

  await page.reload();
  await page.getByRole('button', { name: `Revoke ${car.id}` }).click();
  await page.getByLabel('Other').check();
  await page.keyboard.press('Enter');
  await page.getByRole('heading', { name: `${car.id} is revoked` }).waitFor();

  await page.goto(`${PREFIX}/`);
  await page.getByRole('link', { name: 'RSUs', exact: true }).click();
  await page.locator('.spot').first().waitFor();
  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.getByLabel('Operator token').waitFor();
  expect([await page.context().cookies(), page.faults]).toEqual([[], []]);
});
