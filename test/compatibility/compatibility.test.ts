import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { hexToBytes } from '@noble/hashes/utils.js';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { startLocalRta } from '../../client/cli/dev/local-rta.ts';
import { systemClock } from '../../client/device/platform/clock.ts';
import { auditHistory, Obu, Rsu, verifyEvidence } from '../../client/index.ts';
import { fileStorage, udpTransport } from '../../client/node/index.ts';
import { OperatorClient } from '../../client/operator/client.ts';
import { HOUR } from '../../protocol/core/limits.ts';
import { adminEnv, sakmp } from '../support/cli.ts';
import { rejectionOf } from '../support/outcome.ts';
import { startRta } from '../support/rta.ts';
import { FIXTURES, PASSPHRASE, POSITION, unpack } from './fixture.ts';
import promised from './surface.json' with { type: 'json' };
import { surfaceOf } from './surface.ts';

const scratch = mkdtempSync(join(tmpdir(), 'sakmp-'));
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

describe.each(readdirSync(FIXTURES))('what version %s stored', (version) => {
  const folder = join(scratch, version);
  const facts = unpack(version, folder);

  async function open(Class, name, options) {
    const transport = await udpTransport('127.0.0.1:0');
    const passphrase = name === 'car' ? PASSPHRASE : undefined;
    const device = await Class.open({
      storage: fileStorage(join(folder, name)),
      transport,
      position: POSITION,
      passphrase,
      ...options,
    });
    onTestFinished(() => device.close());
    return Object.assign(device, { at: transport.address });
  }

  test('its devices open whole, and meet with no RTA', async () => {
    const behind = Date.now() - facts.time;
    const options = {
      clock: { ...systemClock, now: () => Date.now() - behind },
      fetch: () => Promise.reject(new TypeError('offline')),
    };
    const [rsu, car, van] = [
      await open(Rsu, 'rsu', options),
      await open(Obu, 'car', options),
      await open(Obu, 'van', options),
    ];
    expect([rsu.directory('vehicle').version, car.directory('rsu').version]).toEqual([
      facts.versions.vehicle,
      facts.versions.rsu,
    ]);
    expect(rsu.queuedReports).toBe(1);
    if (facts.pseudonym)
      expect([car.passesUntil > facts.time + 23 * HOUR, van.bulletin('vehicle').listed]).toEqual([true, 3]);
    expect((await car.connect(van.at, { peer: van.id })).peer).toBe('V-1');
    expect(await rejectionOf(car.connect(van.at, { peer: 'V-3' }))).toBe('peer-revoked');
    const statuses = await Promise.all(
      ['V-4', 'V-71', 'V-72'].map(async (id) => (await van.requestKey(id, rsu.at)).status),
    );
    expect(statuses).toEqual(['revoked', 'active', 'unknown']);
    expect(verifyEvidence(hexToBytes(facts.evidence), facts.authority).text).toBe('I owe 2.50');
  });

  test('its backup restores into an empty deployment', async () => {
    const keys = parseEnv(readFileSync(join(folder, 'rta/worker.env'), 'utf8'));
    const rta = await startRta({ secrets: keys });
    onTestFinished(rta.stop);
    const env = adminEnv({ url: rta.url, adminToken: keys.SAKMP_ADMIN_TOKEN });
    expect((await sakmp(['restore', join(folder, 'rta.backup'), '--witness', join(folder, 'rsu')], { env })).code).toBe(
      0,
    );
    expect((await sakmp(['show', 'V-3', '--json'], { env })).json).toMatchObject({
      status: 'revoked',
      reason: 'stolen',
    });
    if (!facts.pseudonym) return;
    expect((await sakmp(['resolve', facts.pseudonym, '--reason', 'test', '--json'], { env })).json.device.id).toBe(
      'V-0',
    );
  });

  test('its D1 and Durable Objects open whole, and go on signing the same history', async () => {
    const rta = await startLocalRta({ state: join(folder, 'rta'), port: 0 });
    onTestFinished(rta.stop);
    const operator = new OperatorClient(rta.url, rta.adminToken);
    expect(await Promise.all(facts.devices.map(({ id }) => operator.device(id)))).toMatchObject(facts.devices);
    expect((await operator.audit()).items).toMatchObject(facts.audit);
    expect(await operator.policy()).toMatchObject({ mode: 'threshold', rsus: 3 });
    expect((await operator.operators()).items).toMatchObject([{ name: 'night-shift', role: 'operator' }]);
    expect(await operator.propagation('vehicle', facts.versions.vehicle)).toMatchObject({ confirmed: 1, total: 1 });

    const rsu = await open(Rsu, 'rsu', { url: rta.url });
    const witnesses = [{ name: 'rsu', heads: [rsu.directory('vehicle').head] }];
    expect((await operator.revoke('V-1', { reason: 'lost' })).version).toBe(facts.versions.vehicle + 1);
    const revoked = rsu.once('revoked');
    await rsu.sync();
    expect(await revoked).toEqual({ id: 'V-1' });
    const audited = await auditHistory({ url: rta.url, authority: facts.authority, token: rta.adminToken, witnesses });
    expect(audited.findings).toEqual([]);
    expect(rsu.uplink.bulletins.voiding('V-1', 0)).toBeDefined();
    if (!facts.pseudonym) return;
    expect((await operator.resume('V-5')).status).toBe('active');
    expect((await operator.resolvePseudonym(facts.pseudonym, { reason: 'test' })).device.id).toBe('V-0');
    expect(await rejectionOf(new OperatorClient(rta.url, facts.withdrawn).whoami())).toBe('unauthenticated');
  });
});

test('no export, member, event, code, route or flag has disappeared, and each new one is listed', async () => {
  const rta = await startRta();
  onTestFinished(rta.stop);
  expect(await surfaceOf(rta.url)).toEqual(promised);
});
