import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { Obu, Rsu } from '../../../../client/index.ts';
import { fileStorage } from '../../../../client/node/index.ts';
import { LAUNCHER, spawnSakmp, tempFolder } from '../../../support/cli.ts';
import { startRta } from '../../../support/rta.ts';

export const AT = ['--at', '1.3521,103.8198'];
export const SAKMP = [process.execPath, LAUNCHER];

/** One RTA for the file, with `folder`, which enrols a device in a new folder. */
export function useRta() {
  const rta = {
    async folder(kind, { url = rta.url, ...details } = {}) {
      const dir = join(tempFolder(), kind);
      const token = await rta.token(kind, details);
      const device = await (kind === 'rsu' ? Rsu : Obu).enrol({ url, token, storage: fileStorage(dir) });
      await device.close();
      return { dir, id: device.id, token };
    },
  };
  beforeAll(async () => void Object.assign(rta, await startRta()));
  afterAll(() => rta.stop());
  return rta;
}

export function spawnRsu(dir, args = AT, options = {}) {
  return spawnSakmp(['rsu', '--json', '--dir', dir, '--listen', '127.0.0.1:0', ...args], options);
}

export const isLive = ({ state }) => state === 'live';
export const warningsOf = ({ events }) => events.filter(({ event }) => event === 'warning').map(({ code }) => code);

/** Listens on loopback until `stop` or the test's end, and gives the port. */
export async function serve(server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = () => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(stop);
  return { port: server.address().port, stop, sockets };
}

/** Joins a socket to a loopback port. With `lingers`, that port is not told when the socket dies, as behind a NAT. */
export function splice(near, port, { lingers = false } = {}) {
  const far = connect(port, '127.0.0.1').on('error', () => {});
  near.on('error', () => {}).on('close', () => lingers || far.destroy());
  near.pipe(far, { end: !lingers }).pipe(near);
  return far;
}

/** Another address for an RTA. */
export async function alias({ url }, options) {
  const far = [];
  const drop = () => void far.map((socket) => socket.destroy());
  onTestFinished(drop);
  const served = await serve(createServer((near) => far.push(splice(near, new URL(url).port, options))));
  return { ...served, drop, url: `http://127.0.0.1:${served.port}` };
}
