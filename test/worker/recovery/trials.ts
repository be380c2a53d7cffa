import { expect } from 'vitest';
import { decodeHead } from '../../../protocol/directory/head.ts';
import { adminEnv, sakmp } from '../../support/cli.ts';

const TABLES = [
  'changes',
  'keys',
  'devices',
  'audit',
  'tokens',
  'reports',
  'pseudonym_reports',
  'operators',
  'operator_tokens',
  'parameters',
];

/** Runs a command against an RTA, and gives what it printed as JSON. */
export async function run(rta, ...args) {
  const { json, stderr } = await sakmp([...args, '--json'], { env: adminEnv(rta) });
  expect(json, stderr).toBeDefined();
  return json;
}

export const cron = (rta) => rta.worker.scheduled({ cron: '* * * * *' });
export const headOf = async (rta, name = 'vehicles') =>
  decodeHead((await rta.api('GET', `/v1/directories/${name}/head`)).body);

/** The rows of every table that a backup holds. */
export async function dump(rta) {
  const tables = await Promise.all(TABLES.map((table) => rta.sql(`select * from ${table} order by 1, 2`)));
  return Object.fromEntries(TABLES.map((table, at) => [table, tables[at]]));
}

const runAll = (rta, queries) => rta.batch(queries.map((query) => [query]));

/** Notes D1 as it is, and gives a function that sets it back to that, as Time Travel does. */
export async function bookmark(rta) {
  const tables = [...TABLES, 'directories', 'settings', 'nonces', 'sessions'];
  await runAll(
    rta,
    tables.flatMap((name) => [`drop table if exists old_${name}`, `create table old_${name} as select * from ${name}`]),
  );
  return () =>
    runAll(
      rta,
      tables.flatMap((name) => [`delete from ${name}`, `insert into ${name} select * from old_${name}`]),
    );
}

/** Leaves D1 as a new deployment of this authority has it. */
export function emptyDatabase(rta) {
  return runAll(rta, [
    ...TABLES.filter((name) => name !== 'parameters').map((name) => `delete from ${name}`),
    "update parameters set encoded = 'of another deployment'",
    "delete from settings where name != 'authority'",
    'update directories set active = 0, suspended = 0, revoked = 0, retired = 0, sequencer = null',
  ]);
}

/** Deletes all that the named objects have stored. A hub's sockets go with it. */
export async function loseObjects(rta, binding, names) {
  for (const name of names) {
    // This wakes the object, so that it has its tables.
    await (binding === 'HUB' ? rta.control('hub', [name, 'alarmTime']) : rta.control('sequencer', [name, 'loseAlarm']));
    const sql = await rta.worker.getDurableObjectStorage(binding, { name });
    const tables = await sql.exec("select name from sqlite_master where type = 'table' and name glob '[a-z]*'");
    await sql.exec(tables.map((table) => `delete from ${table.name}`).join(';'));
    await rta.worker.evictDurableObject(binding, { name, webSockets: 'close' });
  }
}
