// What a release stores. `npx node test/compatibility/fixture.ts VERSION` lives through a small history and keeps all
// that it leaves: D1 and each Durable Object as SQL, the keys, a backup and the devices' folders. The keys are for tests only.

import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { fileURLToPath } from 'node:url';
import { bytesToHex } from '@noble/hashes/utils.js';
import { loadSecrets, openStateFolder } from '../../client/cli/core/state-folder.ts';
import { startLocalRta } from '../../client/cli/dev/local-rta.ts';
import { Obu, Rsu } from '../../client/index.ts';
import { fileStorage, nativeCrypto, udpTransport } from '../../client/node/index.ts';
import { OperatorClient } from '../../client/operator/client.ts';
import { DAY } from '../../protocol/core/limits.ts';

export const FIXTURES = fileURLToPath(new URL('fixtures', import.meta.url));
export const PASSPHRASE = 'for tests only';
export const POSITION = { lat: 1.3521, lon: 103.8198 };

const filesIn = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true }).flatMap((entry) =>
    entry.isFile() ? [join(entry.parentPath, entry.name)] : [],
  );

function dump(path) {
  const database = new DatabaseSync(path);
  const objects = database
    .prepare("SELECT type, name, sql FROM sqlite_master WHERE sql NOT NULL AND name NOT LIKE 'sqlite_%'")
    .all();
  const tables = objects
    .filter(({ type }) => type === 'table')
    .flatMap(({ name, sql }) => {
      const columns = database
        .prepare('SELECT name FROM pragma_table_info(?)')
        .all(name)
        .map((column) => `quote("${column.name}")`);
      const rows = database.prepare(`SELECT ${columns.join(" || ', ' || ")} AS row FROM "${name}"`).all();
      return [sql, ...rows.map(({ row }) => `INSERT INTO "${name}" VALUES (${row})`)];
    });
  database.close();
  return [...tables, ...objects.filter(({ type }) => type !== 'table').map(({ sql }) => sql)]
    .map((sql) => `${sql};\n`)
    .join('');
}

/** Lays a fixture out in `folder` as it was when it was written. Git keeps neither its databases nor its permissions. */
export function unpack(version, folder) {
  cpSync(join(FIXTURES, version), folder, { recursive: true });
  for (const path of filesIn(folder)) {
    chmodSync(path, 0o600);
    if (!path.endsWith('.sql')) continue;
    const database = new DatabaseSync(`${path}ite`);
    database.exec(readFileSync(path, 'utf8'));
    database.close();
    rmSync(path);
  }
  return JSON.parse(readFileSync(join(folder, 'facts.json'), 'utf8'));
}

async function live(folder, rta) {
  const operator = new OperatorClient(rta.url, rta.adminToken);
  const broadcasts = [];
  const enrol = async (Class, name, details, options) => {
    const { token } = await operator.createToken({ kind: Class === Rsu ? 'rsu' : 'vehicle', label: name, ...details });
    const transport = await udpTransport('127.0.0.1:0');
    const broadcast = (frame) => void broadcasts.push(frame);
    const device = await Class.enrol({
      url: rta.url,
      token,
      storage: fileStorage(join(folder, name)),
      transport: { ...transport, broadcast },
      position: POSITION,
      ...options,
    });
    return Object.assign(device, { at: transport.address });
  };
  const rsu = await enrol(Rsu, 'rsu', { position: POSITION });
  const car = await enrol(
    Obu,
    'car',
    { vin: 'WVWZZZ1JZXW000001', plate: 'SBS 1234 A' },
    { passphrase: PASSPHRASE, pseudonyms: true },
  );
  const van = await enrol(Obu, 'van');
  const rows = Array.from({ length: 70 }, (_, at) => ({
    key: bytesToHex(nativeCrypto.secret(new Uint8Array(32).fill(at + 1)).publicKey),
    label: `Bus ${at} «ü»`,
  }));
  await operator.importRows({ kind: 'vehicle', rows });
  await operator.addOperator({ name: 'night-shift', role: 'operator' });
  await operator.setPolicy({ mode: 'threshold', rsus: 3, windowSeconds: 600 });
  await rsu.sync();
  await rsu.report('V-9');
  await car.broadcast('Braking');
  await rsu.reportPseudonym({ evidence: broadcasts.findLast(({ length }) => length > 217) });
  const { pseudonym } = car;
  const withdrawn = await operator.createOperatorToken('night-shift');
  await operator.revokeOperatorToken(withdrawn.number);
  await operator.suspend('V-5', { reason: 'lost' });
  rsu.follow();
  while ((await rsu.once('feed')).state !== 'live');
  await operator.revoke('V-3', { reason: 'stolen', note: 'from the depot' });
  await operator.awaitPropagation('vehicle', (await operator.retire('V-4')).version, 30_000);
  for (const device of [rsu, car, van]) await device.sync();
  for (const id of [van.id, 'V-3']) await car.requestKey(id, rsu.at);
  const { evidence } = await (await car.connect(rsu.at)).send('I owe 2.50', { signedReceipt: true });
  const launcher = fileURLToPath(new URL('../../bin/sakmp.js', import.meta.url));
  execFileSync(process.execPath, [launcher, 'backup', join(folder, 'rta.backup')], {
    env: { SAKMP_URL: rta.url, SAKMP_TOKEN: rta.adminToken },
  });
  const devices = await Promise.all(['R-0', 'V-0', 'V-3', 'V-4', 'V-71'].map((id) => operator.device(id)));
  const audit = (await operator.audit()).items;
  await Promise.all([car.close(), van.close()]);
  await rta.stop();
  // With the RTA away, so that it stays in the RSU's queue.
  await rsu.report('V-10');
  await rsu.close();
  return {
    time: Date.now(),
    authority: rta.authority,
    versions: { vehicle: rsu.directory('vehicle').version, rsu: 1 },
    devices,
    audit,
    evidence: bytesToHex(evidence),
    pseudonym,
    withdrawn: withdrawn.token,
  };
}

if (import.meta.main) {
  const folder = mkdtempSync(join(tmpdir(), 'sakmp-fixture-'));
  const state = join(folder, 'rta');
  await loadSecrets(openStateFolder(state), 200 * 365 * DAY);
  const rta = await startLocalRta({ state, port: 0 });
  writeFileSync(join(folder, 'facts.json'), `${JSON.stringify(await live(folder, rta).finally(rta.stop), null, 2)}\n`);
  const isKept = (name) =>
    name.startsWith('/rta/')
      ? /^\/rta\/(root\.key|worker\.env|data\/v3\/(d1|do)\/.*\/[0-9a-f]{64}\.sqlite)$/.test(name)
      : true;
  for (const name of filesIn(folder)
    .map((path) => path.slice(folder.length))
    .filter(isKept)) {
    const [from, to] = [join(folder, name), join(FIXTURES, process.argv[2], name)];
    mkdirSync(dirname(to), { recursive: true });
    writeFileSync(to.replace(/\.sqlite$/, '.sql'), name.endsWith('.sqlite') ? dump(from) : readFileSync(from), {
      flag: 'wx',
    });
  }
  rmSync(folder, { recursive: true });
}
