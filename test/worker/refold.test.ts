import { afterAll, expect, test } from 'vitest';
import { startRta } from '../support/rta.ts';

const rta = await startRta();
afterAll(() => rta.stop());

const lookUp = async (...terms) => (await rta.api('POST', '/v1/lookups', { terms })).body;

test('no look-up is answered until every device that a release stored is folded anew', async () => {
  // While the registry is empty, as before a restore.
  expect((await lookUp('A1BC')).results[0].outcome).toBe('unknown');
  // More Cyrillic plates than one request folds. The RSU is far beyond them, and its plate is the first one's.
  await rta.sql(`with recursive n(i) as (select 0 union all select i + 1 from n where i < 51000)
    insert into devices (id, key, status, version, plate, plate_fold, enrolled, changed)
    select iif(i < 51000, i, 1 << 31), '02', 'active', 1, 'А' || (i % 51000) || 'ВС', 'А' || (i % 51000) || 'ВС', 0, 0 from n`);
  expect((await lookUp('A0BC')).code).toBe('unavailable');
  const { results } = await lookUp('A0BC', 'A50999BC');
  expect(results.map(({ devices }) => devices.map(({ id }) => id))).toEqual([['V-0', 'R-0'], ['V-50999']]);
});
