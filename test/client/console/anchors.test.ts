import { expect, test } from 'vitest';
import { publicKey, useStage } from './stage.ts';

const stage = useStage();

test("an operator gives a device an anchor and takes it away, and its page shows that with the key's age", async () => {
  const { id } = await stage.addVehicle({ plate: 'SBA1234A' });
  const page = await stage.signIn('operator', `/console/vehicles/${id}`);
  const fact = (name) => page.locator(`dt:text-is("${name}") + dd`).innerText();
  const save = async (text) => {
    await page.getByRole('button', { name: 'Anchor' }).click();
    await page.getByLabel('Public key').fill(text);
    await page.getByRole('button', { name: 'Save' }).click();
  };
  expect([await fact('Anchor'), await fact('Key age')]).toEqual([
    'None',
    expect.stringMatching(/^\d+ seconds?, since /),
  ]);
  await save(publicKey());
  await expect.poll(() => fact('Anchor')).not.toBe('None');
  expect(await fact('Anchor')).toBe((await stage.admin.device(id)).anchor.publicKey);
  await save('');
  await expect.poll(() => fact('Anchor')).toBe('None');
});

test('an admin requires anchors and sets the schedule', async () => {
  const page = await stage.signIn('admin', '/console/policy');
  await page.getByLabel('Required').check();
  await page.getByLabel('Days between renewals').fill('7');
  await page.getByRole('button', { name: 'Set the rules for anchors' }).click();
  await page.getByText('Every 7 days').waitFor();
  expect(await stage.admin.anchorPolicy()).toEqual({ required: true, renewalSeconds: 7 * 86_400 });
});
