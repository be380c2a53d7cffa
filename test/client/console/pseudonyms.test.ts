import { expect, test } from 'vitest';
import { memoryStorage, Obu } from '../../../client/index.ts';
import { axeFindings, overflow, PHONE } from './chromium.ts';
import { useStage } from './stage.ts';

const stage = useStage();

test('an admin resolves a reported pseudonym with a reason, and an operator only sees it', async () => {
  const frames = [];
  const transport = { listen() {}, send() {}, close() {}, broadcast: (frame) => void frames.push(frame) };
  const token = await stage.rta.token('vehicle', { plate: 'SBS 1 A' });
  const car = await Obu.enrol({ url: stage.rta.url, token, storage: memoryStorage(), transport, pseudonyms: true });
  await car.broadcast('<img src=x> Ice ahead');
  await car.close();
  const rsu = await stage.addRsu();
  await rsu.reportPseudonym({ evidence: frames[0] });
  await rsu.sync();

  const seen = await stage.signIn('operator', '/console/pseudonyms', { viewport: PHONE });
  await seen.getByText('<img src=x> Ice ahead').waitFor();
  expect([await seen.getByRole('button', { name: /^Resolve/ }).count(), await overflow(seen)]).toEqual([0, 0]);

  const page = await stage.signIn('admin', '/console/pseudonyms');
  await page.getByRole('button', { name: /^Resolve P-/ }).click();
  await page.getByLabel('Reason').fill('case 7');
  expect(await axeFindings(page)).toEqual([]);
  await page.getByRole('button', { name: 'Resolve', exact: true }).click();
  await page
    .getByRole('dialog', { name: `It was ${car.id}` })
    .getByText('SBS 1 A')
    .waitFor();
  expect((await stage.admin.audit({ action: 'resolve' })).items).toMatchObject([
    { actor: 'duty-manager', note: 'case 7' },
  ]);
});
