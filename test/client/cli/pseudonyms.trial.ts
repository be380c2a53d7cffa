import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { adminEnv, sakmp, spawnSakmp, tempFolder } from '../../support/cli.ts';
import { startRta } from '../../support/rta.ts';

const rta = await startRta();
afterAll(() => rta.stop());

test('a folder that was enrolled with --pseudonyms broadcasts under them, until its vehicle is suspended', async () => {
  const [env, folder] = [adminEnv(rta), tempFolder()];
  const enrol = async (kind, ...flags) =>
    (await sakmp(['enrol', '--dir', join(folder, kind), '--token', await rta.token(kind), ...flags, '--json'], { env }))
      .json;
  const [, car] = [await enrol('rsu'), await enrol('vehicle', '--pseudonyms')];
  expect(Date.parse(car.passesUntil)).toBeGreaterThan(Date.now() + 23 * 3_600_000);
  const serve = (name, kind, ...flags) =>
    spawnSakmp(
      [name, '--dir', join(folder, kind), '--listen', '127.0.0.1:0', '--at', '1.3,103.8', ...flags, '--json'],
      { env },
    );
  const rsu = serve('rsu', 'rsu');
  const obu = serve('obu', 'vehicle', '--broadcast', (await rsu.event('listening')).address, '--say', 'hello');
  expect(await rsu.event('pseudonymous-broadcast')).toMatchObject({
    pseudonym: expect.stringMatching(/^P-/),
    text: 'hello',
  });
  await rta.api('POST', `/v1/devices/${car.id}/suspend`, { reason: 'lost' });
  await rsu.event(({ event, code }) => event === 'rejected' && code === 'peer-revoked');
  await Promise.all([obu.stop(), rsu.stop()]);
});
