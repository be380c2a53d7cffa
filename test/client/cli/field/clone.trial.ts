import { cpSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { adminEnv, sakmp } from '../../../support/cli.ts';
import { alias, isLive, spawnRsu, useRta, warningsOf } from './stage.ts';

const rta = useRta();
const asOperator = (...args) => sakmp(args, { env: adminEnv(rta) });
const clones = async () => (await rta.api('GET', '/v1/overview')).body.clones;

test.each([
  ['sees', false],
  ['never sees', true],
])('a reconnect and a restart after a kill raise no alarm, if the hub %s the old socket die', async (_, lingers) => {
  const way = await alias(rta, { lingers });
  const { dir } = await rta.folder('rsu', { url: way.url });
  const first = spawnRsu(dir);
  await first.event(isLive);
  for (const socket of way.sockets) socket.destroy();
  await expect.poll(() => first.events.filter(isLive).length).toBe(2);
  await first.stop('SIGKILL');
  const second = spawnRsu(dir);
  await second.event(isLive);
  const { id } = await rta.folder('vehicle');
  expect(await asOperator('revoke', id, '--reason', 'stolen', '--wait')).toMatchObject({ code: 0 });
  // At last the old connections break.
  await second.stop();
  way.drop();
  await sleep(500);
  expect(await clones()).toEqual([]);
  expect([...warningsOf(first), ...warningsOf(second)]).not.toContain('possible-clone');
});

test('two RSUs from copies of one folder are named, warned, and not counted, and stop fighting', async () => {
  const { dir, id } = await rta.folder('rsu');
  const first = spawnRsu(dir);
  await first.event(isLive);
  cpSync(dir, `${dir}-copy`, { recursive: true });
  const twins = [first, spawnRsu(`${dir}-copy`)];
  await twins[1].event(isLive);
  await expect.poll(clones, { timeout: 5000 }).toEqual([id]);
  for (const twin of twins)
    expect((await twin.event(({ code }) => code === 'possible-clone')).message).toMatch(/cloned/);

  const status = await asOperator('status');
  expect(status.stdout + status.stderr).toMatch(new RegExp(`Possible clone.* ${id}\\.`));
  const metrics = new TextDecoder().decode((await rta.api('GET', '/v1/metrics')).body);
  expect(metrics).toContain(`possible_clone{rsu="${id}"} 1`);
  const car = await rta.folder('vehicle');
  const waited = await asOperator('revoke', car.id, '--reason', 'stolen', '--timeout', '5s');
  expect(waited).toMatchObject({ code: 1, stderr: expect.stringContaining(id) });
  await Promise.any(twins.map((twin) => twin.event('revoked')));
  expect(twins.map(({ events }) => events.filter(isLive).length)).toEqual([2, 2]);
});
