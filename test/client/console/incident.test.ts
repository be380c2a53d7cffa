import { once } from 'node:events';
import { createServer } from 'node:http';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { memoryStorage } from '../../../client/index.ts';
import { OperatorClient } from '../../../client/operator/client.ts';
import { enrol } from '../../worker/device.ts';
import { failing } from '../device/uplink/storage/faults.ts';
import { useStage } from './stage.ts';

const access = { audience: 'console-tests' };
const stage = useStage(async () => {
  Object.assign(access, await generateKeyPair('RS256'));
  const keys = [{ ...(await exportJWK(access.publicKey)), kid: 'only', alg: 'RS256' }];
  access.server = createServer((_, response) => response.end(JSON.stringify({ keys })));
  await once(access.server.listen(0, '127.0.0.1'), 'listening');
  access.issuer = `http://127.0.0.1:${access.server.address().port}`;
  return { vars: { ACCESS_TEAM_DOMAIN: access.issuer, ACCESS_AUDIENCE: access.audience } };
});
afterAll(() => access.server?.close());

const disk = {};
const road = {};
beforeAll(async () => {
  road.live = await stage.addRsu({ label: 'Harbour Bridge' });
  road.slow = await stage.addRsu({ label: 'Hill Tunnel' }, failing(memoryStorage(), disk));
  road.offline = await stage.addRsu({ label: 'Quarry Road' });
  road.live.follow();
  road.slow.follow();
});

/** The label or text of what has the keyboard's focus. */
const focused = (page) =>
  page.evaluate(() => {
    const element = document.activeElement;
    return element.ariaLabel ?? (element.labels?.[0] ?? element).textContent;
  });

test('from the sign-in page, a plate is found and revoked, and every RSU is followed until it confirms', async () => {
  await stage.addVehicle({ plate: 'SHC 4412 L', label: 'Taxi 13' });
  const car = await stage.addVehicle({ plate: 'SHC 4412 K', vin: 'ZZ1234567890ABCDE', label: 'Taxi 12' });
  await stage.awaitOnline(2);
  const heard = road.live.once('revoked');
  disk.from = disk.changes.length;

  const page = await stage.signIn('operator', '/');
  expect(new URL(page.url()).pathname).toBe('/console');
  await page.keyboard.type('shc-4412k');
  await page.getByRole('button', { name: `Revoke ${car.id}` }).click();
  const dialog = page.getByRole('dialog');
  const confirmation = await dialog.innerText();
  for (const text of [car.id, car.plate, car.vin, car.label, car.fingerprint.slice(0, 16), 'when its proof expires']) {
    expect(confirmation).toContain(text);
  }
  expect(confirmation).not.toContain('Taxi 13');
  await dialog.getByLabel('Stolen').check();
  await dialog.getByLabel('Revoke for good').check();
  await dialog.getByLabel('Note').fill('Police report 2291');
  await dialog.getByRole('button', { name: `Revoke ${car.id}` }).click();

  const unconfirmed = async () =>
    (await page.getByRole('list', { name: 'Not confirmed yet' }).getByRole('listitem').allInnerTexts()).map((text) =>
      text.replaceAll('\n', ' '),
    );
  const [waiting, offline] = [`Waiting ${road.slow.id} Hill Tunnel`, `Offline ${road.offline.id} Quarry Road`];
  await dialog.getByRole('status').getByText('1 of 3 RSUs').waitFor();
  expect(await unconfirmed()).toEqual([waiting, offline]);
  expect(await heard).toMatchObject({ id: car.id });
  disk.from = undefined;
  await dialog.getByText('2 of 3 RSUs').waitFor();
  expect(await unconfirmed()).toEqual([offline]);

  await dialog.getByRole('button', { name: 'Done' }).click();
  await page.getByRole('table', { name: 'Recent revocations' }).getByRole('link', { name: car.id }).click();
  await expect.poll(unconfirmed).toEqual([offline]);
  road.offline.follow();
  await page.getByText('3 of 3 RSUs').waitFor();
  await page.getByText('Every RSU has confirmed').waitFor();
  expect((await stage.admin.audit({ action: 'revoke' })).items).toMatchObject([
    { device: car.id, actor: 'night-shift', reason: 'stolen', note: 'Police report 2291' },
  ]);
});

test('a VIN is suspended by keyboard alone, and the focus is never lost', async () => {
  const car = await stage.addVehicle({ vin: 'ZZKEYBOARD0000001' });
  const page = await stage.open();
  const press = async (key, name) => {
    await page.keyboard.press(key);
    await expect.poll(() => focused(page)).toContain(name);
  };
  await page.goto('/console/policy');
  await expect.poll(() => focused(page)).toBe('Operator token');
  await page.keyboard.type(stage.tokens.operator);
  await press('Enter', 'Find a vehicle or RSU');
  await press('Tab', 'Switch to the dark theme');
  await press('/', 'Find a vehicle or RSU');
  await page.keyboard.type('zzkeyboard 0000001');
  await page.getByRole('list', { name: 'Results' }).waitFor();
  await press('ArrowDown', car.vin);
  await press('Tab', `Suspend ${car.id}`);
  await press('Enter', 'Stolen');
  await press('Escape', `Suspend ${car.id}`);
  await press('Enter', 'Stolen');
  // A second Enter must not be enough: the reason has to be chosen.
  await press('Enter', 'Stolen');
  expect((await stage.admin.device(car.id)).status).toBe('active');
  await press('Space', 'Stolen');
  await press('Enter', 'Done');
  await page.getByText(/Every (connected )?RSU has confirmed/).waitFor();
  await page.getByRole('list', { name: 'Results' }).getByText('Suspended').waitFor();
  await press('Enter', `Resume ${car.id}`);
  expect(await stage.admin.device(car.id)).toMatchObject({ status: 'suspended', reason: 'stolen' });
});

test('a key that replaced the one in the confirmation is not revoked', async () => {
  const car = await stage.addVehicle({ plate: 'NEW KEY 1' });
  const page = await stage.signIn('operator', `/console/vehicles/${car.id}`);
  await page.getByRole('button', { name: `Revoke ${car.id}` }).click();
  await enrol(stage.rta, await stage.rta.reregister(car.id));
  await page.getByLabel('Other').check();
  await page
    .getByRole('dialog')
    .getByRole('button', { name: `Revoke ${car.id}` })
    .click();
  await page.getByRole('dialog').getByRole('alert').waitFor();
  expect(page.faults.splice(0)).toEqual(['409 /v1/revocations']);
  expect((await stage.admin.device(car.id)).status).toBe('active');
});

test('a wrong token is explained, and a session that ends leads back to the same page', async () => {
  const { token, number } = await stage.admin.createOperatorToken('night-shift');
  const page = await stage.open();
  const signIn = async (text) => {
    await page.getByLabel('Operator token').fill(text);
    await page.keyboard.press('Enter');
  };
  await page.goto('/console');
  await signIn('not-a-token');
  expect(await page.getByRole('alert').innerText()).toContain('unknown, expired or revoked');
  await signIn(token);
  await page.getByText('Active vehicles').waitFor();
  expect(await page.evaluate('document.cookie + JSON.stringify([localStorage, sessionStorage])')).toBe('[{},{}]');

  await stage.admin.revokeOperatorToken(number);
  await page.getByRole('link', { name: 'Audit log' }).click();
  await page.getByText('Sign in again to return').waitFor();
  await signIn(stage.tokens.operator);
  await page.getByRole('table', { name: 'Audit log' }).waitFor();
  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.getByLabel('Operator token').waitFor();
  await page.reload();
  await page.getByLabel('Operator token').waitFor();
  expect(page.faults.splice(0).filter((fault) => !fault.startsWith('401 /v1/'))).toEqual([]);
});

test('a sign-in link works once, and leaves the address', async () => {
  const { url } = await new OperatorClient(stage.rta.url, stage.tokens.operator).createSignInLink();
  const [first, second] = [await stage.open(), await stage.open()];
  await first.goto(url);
  await first.getByRole('navigation').getByText('night-shift').waitFor();
  expect(new URL(first.url()).hash).toBe('');
  await first.reload();
  await first.getByRole('search').waitFor();
  await second.goto(url);
  expect(await second.getByRole('alert').innerText()).toContain('has been used or has expired');
  expect(new Set(second.faults.splice(0))).toEqual(new Set(['401 /v1/session']));
});

test('Cloudflare Access lets a known address in without a token, and it can make changes', async () => {
  await stage.admin.changeOperator('night-shift', { email: 'night@rta.example' });
  const car = await stage.addVehicle({ plate: 'ACCESS 1' });
  const visit = async (email) => {
    const assertion = await new SignJWT({ email, iss: access.issuer, aud: access.audience })
      .setProtectedHeader({ alg: 'RS256', kid: 'only' })
      .setExpirationTime('1h')
      .sign(access.privateKey);
    const page = await stage.open({ extraHTTPHeaders: { 'Cf-Access-Jwt-Assertion': assertion } });
    await page.goto(`/console/vehicles/${car.id}`);
    return page;
  };
  const page = await visit('night@rta.example');
  await page.getByRole('button', { name: 'Retire' }).click();
  await page.getByRole('button', { name: `Retire ${car.id}` }).click();
  await page.getByRole('heading', { name: `${car.id} is retired` }).waitFor();
  expect((await stage.admin.audit({ device: car.id })).items[0]).toMatchObject({
    action: 'retire',
    actor: 'night-shift',
  });

  const stranger = await visit('stranger@rta.example');
  expect(await stranger.getByRole('alert').innerText()).toContain('No operator has the email address');
  expect(stranger.faults.splice(0)).toEqual(['403 /v1/session']);
});

test('an RTA that cannot be reached is said to be so, and trying again recovers', async () => {
  const page = await stage.signIn('viewer', '/console/policy');
  await page.context().setOffline(true);
  await page.getByRole('link', { name: 'Vehicles' }).click();
  expect(await page.getByRole('alert').innerText()).toContain('cannot be reached');
  await page.context().setOffline(false);
  await page.getByRole('button', { name: 'Try again' }).click();
  await page.getByRole('table').or(page.getByText('No vehicles yet')).waitFor();
  expect(page.faults.splice(0)).toEqual([expect.stringContaining('ERR_INTERNET_DISCONNECTED')]);
});
