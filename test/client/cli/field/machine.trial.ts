import { spawnSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { chmodSync, closeSync, existsSync, openSync, readdirSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { flockByCommand } from '../../../../client/node/flock.ts';
import { adminEnv, sakmp, spawnSakmp, tempFolder } from '../../../support/cli.ts';
import { AT, isLive, SAKMP, spawnRsu, useRta, warningsOf } from './stage.ts';

const rta = useRta();
const can = (...command) => spawnSync(command[0], command.slice(1)).status === 0;
const send = (dir, to, ...more) => sakmp(['send', '--json', '--dir', dir, '--to', to, ...AT, ...more, 'hello']);

/** Process IDs of its own, as a container has. */
const CONTAINER = ['unshare', '--map-root-user', '--pid', '--mount-proc', '--kill-child'];
const hasNamespaces = can(...CONTAINER, 'true');
/** Root heeds a folder's mode only without this capability. */
const UNPRIVILEGED = process.getuid() === 0 ? ['setpriv', '--bounding-set=-dac_override'] : [];

async function udpPort(type = 'udp4', host = '127.0.0.1') {
  const socket = createSocket(type).bind(0, host);
  await once(socket, 'listening');
  return socket;
}
const hasIpv6 = await udpPort('udp6', '::1').then(
  (socket) => !!socket.close(),
  () => false,
);

test.each([
  ['its reader goes away', 'EPIPE', '"$@"'],
  ...(existsSync('/dev/full') ? [["its log's disk is full", 'ENOSPC', '"$@" >/dev/full']] : []),
])('an RSU serves on when %s, and after a hangup under nohup', async (_, code, command) => {
  const [{ dir }, car, socket] = [await rta.folder('rsu'), await rta.folder('vehicle'), await udpPort()];
  const address = `127.0.0.1:${socket.address().port}`;
  socket.close();
  const through = ['sh', '-c', `exec nohup ${command}`, 'sh', ...SAKMP];
  const rsu = spawnSakmp(['rsu', '--dir', dir, '--listen', address, ...AT], { through });
  rsu.child.stdout.destroy();
  await Promise.race([once(rsu.child.stderr, 'data'), rsu.ended]);
  rsu.child.kill('SIGHUP');
  for (const _ of [1, 2]) expect((await send(car.dir, address)).json).toMatchObject({ event: 'acknowledged' });
  const stderr = `sakmp: The output cannot be written (${code}). Carrying on without it.\n`;
  expect(await rsu.stop()).toMatchObject({ code: 0, stderr });
});

test.skipIf(!existsSync('/dev/full'))('a command whose result is lost to a full disk says so, and fails', async () => {
  const through = ['sh', '-c', 'exec "$@" >/dev/full', 'sh', ...SAKMP];
  const ended = await sakmp(['status'], { through, env: adminEnv(rta) });
  expect(ended).toMatchObject({ code: 1, stderr: expect.stringContaining('ENOSPC') });
});

async function servesReadOnly(lockUp, cause) {
  const [car, stolen] = [await rta.folder('vehicle'), await rta.folder('vehicle')];
  const { dir, id } = await rta.folder('rsu');
  for (const vehicle of [car, stolen]) await sakmp(['sync', '--dir', vehicle.dir]);
  const options = { through: [...lockUp(dir), ...SAKMP] };
  const offline = spawnRsu(dir, [...AT, '--url', 'http://127.0.0.1:1'], options);
  expect((await offline.event(({ code }) => code === 'storage-failed')).message).toContain(`written (${cause})`);
  expect((await send(car.dir, (await offline.event('listening')).address)).code).toBe(0);
  expect((await sakmp(['sync', '--json', '--dir', dir])).json.error.code).toBe('storage-locked');
  await offline.stop();

  const newcomer = await rta.folder('vehicle');
  const rsu = spawnRsu(dir, AT, options);
  const { address } = await rsu.event('listening');
  await rsu.event(isLive);
  const { version } = await rta.revoke(stolen.id);
  expect(await rsu.event('revoked')).toMatchObject({ id: stolen.id });
  expect((await send(stolen.dir, address)).code).toBe(1);
  expect((await send(newcomer.dir, address)).code).toBe(0);
  const pending = async () => (await rta.api('GET', `/v1/propagation/vehicles/${version}`)).body.pending.ids;
  expect(await pending()).toContain(id);
  expect(new Set(warningsOf(rsu))).toEqual(new Set(['storage-failed']));
  expect(rsu.events.map(({ state }) => state)).not.toContain('offline');
  return { rsu, dir, id, pending };
}

test.skipIf(!hasNamespaces)(
  'an RSU on a read-only mount serves, follows the feed, warns and confirms nothing',
  async () => {
    const mount = 'mount --bind -o ro "$0" "$0" && exec "$@"';
    const { rsu } = await servesReadOnly(
      (dir) => ['unshare', '--map-root-user', '--mount', 'sh', '-c', mount, dir],
      'EROFS',
    );
    expect((await rsu.stop()).code).toBe(0);
  },
);

test.skipIf(!can(...UNPRIVILEGED, 'true'))('so does one that may not write, and it confirms once it may', async () => {
  const lockUp = (dir) => {
    for (const name of readdirSync(dir)) chmodSync(`${dir}/${name}`, 0o400);
    chmodSync(dir, 0o500);
    onTestFinished(() => chmodSync(dir, 0o700));
    return UNPRIVILEGED;
  };
  const { rsu, dir, id, pending } = await servesReadOnly(lockUp, 'EACCES');
  chmodSync(dir, 0o700);
  for (const name of readdirSync(dir)) chmodSync(`${dir}/${name}`, 0o600);
  await rta.folder('rsu');
  await rta.folder('vehicle');
  await expect.poll(pending).not.toContain(id);
  chmodSync(dir, 0o500);
  expect((await rsu.stop()).code).toBe(0);
});

test.skipIf(!hasNamespaces)("a folder's lock holds across containers, and ends with a killed one", async () => {
  const { dir } = await rta.folder('rsu');
  const through = [...CONTAINER, ...SAKMP];
  const rsu = spawnRsu(dir, AT, { through });
  onTestFinished(() => rsu.stop('SIGKILL'));
  await rsu.event('listening');
  for (const options of [{ through }, {}]) {
    expect((await sakmp(['sync', '--json', '--dir', dir], options)).json.error.code).toBe('storage-locked');
  }
  await rsu.stop('SIGKILL');
  expect(await sakmp(['sync', '--dir', dir], { through })).toMatchObject({ code: 0 });
});

test.skipIf(!can('flock', '--version'))('without koffi, the flock command takes the same lock', () => {
  const dir = tempFolder();
  const [first, second] = [openSync(dir), openSync(dir)];
  expect([flockByCommand(first), flockByCommand(second)]).toEqual(['taken', 'held']);
  closeSync(first);
  expect(flockByCommand(second)).toBe('taken');
  closeSync(second);
});

test.skipIf(!hasIpv6).each([
  ['[::1]', '127.0.0.1'],
  ['127.0.0.1', '[::1]'],
  ['[::1]', 'localhost'],
])('one send reaches a peer at %s with a key from an RSU at %s', async (peerHost, rsuHost) => {
  const [mast, car, van] = [await rta.folder('rsu'), await rta.folder('vehicle'), await rta.folder('vehicle')];
  const listen = (name, { dir }, host) => spawnSakmp([name, '--json', '--dir', dir, '--listen', `${host}:0`, ...AT]);
  const [rsu, peer] = [listen('rsu', mast, rsuHost), listen('obu', van, peerHost)];
  const via = (await rsu.event('listening')).address.replace(/.*:/, `${rsuHost}:`);
  const sent = await send(car.dir, (await peer.event('listening')).address, '--peer', van.id, '--via', via);
  expect(sent.json).toMatchObject({ event: 'acknowledged', peer: van.id });
});

test('an RSU broadcasts where --broadcast says, and sync shows how fresh the bulletins are', async () => {
  const [mast, car, stolen] = [await rta.folder('rsu'), await rta.folder('vehicle'), await rta.folder('vehicle')];
  const sync = async (...args) => sakmp(['sync', '--json', '--dir', car.dir, ...args]);
  const before = (await sync()).json.bulletins.vehicles;
  const ears = await udpPort();
  onTestFinished(() => void ears.close());
  const heard = once(ears, 'message');
  const rsu = spawnRsu(mast.dir, [...AT, '--broadcast', `127.0.0.1:${ears.address().port}`]);
  await rsu.event(isLive);
  await rta.revoke(stolen.id);
  const [, from] = await heard;
  expect(`127.0.0.1:${from.port}`).toBe((await rsu.event('listening')).address);
  const after = (await sync()).json.bulletins.vehicles;
  expect(after.listed).toBe(before.listed + 1);
  expect(Date.parse(after.completeUntil)).toBeGreaterThanOrEqual(Date.parse(before.completeUntil));
});

test.skipIf(!can('script', '--version'))('an RSU on a terminal still stops at a hangup', async () => {
  const { dir } = await rta.folder('rsu');
  const command = `echo '{"pid":'$$}; exec '${SAKMP.join("' '")}' rsu --json --dir '${dir}' --listen 127.0.0.1:0 ${AT.join(' ')}`;
  const rsu = spawnSakmp([command, '/dev/null'], { through: ['script', '-qec'], env: { SHELL: '/bin/sh' } });
  await rsu.event('listening');
  process.kill(rsu.events[0].pid, 'SIGHUP');
  expect([await rsu.event('stopped'), (await rsu.ended).code]).toEqual([{ event: 'stopped' }, 0]);
});
