import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import { loadSecrets, openStateFolder } from '../../../../client/cli/core/state-folder.ts';
import { memoryStorage, Obu, Rsu } from '../../../../client/index.ts';
import { udpTransport } from '../../../../client/node/udp.ts';
import { OperatorClient } from '../../../../client/operator/client.ts';
import { kindOf } from '../../../../protocol/core/ids.ts';
import { DAY } from '../../../../protocol/core/limits.ts';
import { decodeProof } from '../../../../protocol/directory/proof.ts';
import { sakmp } from '../../../support/cli.ts';
import { startRta } from '../../../support/rta.ts';

const position = { lat: 1.3521, lon: 103.8198 };

/** The real Worker on the keys of a keys folder, with an admin, and SDK devices on loopback UDP. */
export async function newStage() {
  const folder = openStateFolder(mkdtempSync(join(tmpdir(), 'sakmp-keys-')));
  await loadSecrets(folder, 30 * DAY);
  const secrets = () => ({ ...parseEnv(readFileSync(folder.workerEnv, 'utf8')) });
  const rta = await startRta({ secrets: secrets() });
  const breakGlass = new OperatorClient(rta.url, secrets().SAKMP_ADMIN_TOKEN);
  await breakGlass.addOperator({ name: 'admin', role: 'admin' });
  const { token } = await breakGlass.createOperatorToken('admin');
  const admin = new OperatorClient(rta.url, token);
  const run = (...args) => sakmp([...args, '--json'], { env: { SAKMP_URL: rta.url, SAKMP_TOKEN: token } });

  async function start(kind, verb, options) {
    const transport = await udpTransport('127.0.0.1:0');
    const device = await (kind === 'rsu' ? Rsu : Obu)[verb]({ url: rta.url, position, transport, ...options });
    onTestFinished(() => device.close());
    const heard = { feed: [], 'self-revoked': [], revoked: [] };
    for (const [name, events] of Object.entries(heard)) device.on(name, (event) => events.push(event));
    const reopen = async (more) => {
      await device.close();
      return start(kind, 'open', { ...options, ...more });
    };
    return Object.assign(device, { at: transport.address, heard, reopen });
  }
  const enrol = async (kind, options = {}) =>
    start(kind, 'enrol', { storage: memoryStorage(), token: (await admin.createToken({ kind })).token, ...options });

  return {
    rta,
    folder,
    admin,
    token,
    secrets,
    run,
    enrol,
    keys: (...args) => run('keys', ...args, '--state', folder.root),
    /** What `wrangler secret bulk worker.env` does. */
    deploy: () => rta.redeploy({ secrets: secrets() }),
    async liveRsu(options) {
      const rsu = await enrol('rsu', options);
      rsu.follow();
      await expect.poll(() => rsu.heard.feed.at(-1)?.state).toBe('live');
      return rsu;
    },
    /** The key that the RTA publishes for an ID. */
    keyOf: async (id) =>
      decodeProof((await rta.api('GET', `/v1/directories/${kindOf(id)}s/proofs/${id}`, undefined, token)).body).key,
    /** Waits until a following RSU holds the newest vehicle directory, under the newest key. */
    async caughtUp(rsu) {
      const { vehicles, rsus, onlineKey } = await admin.status();
      for (const [kind, { version }] of [
        ['vehicle', vehicles],
        ['rsu', rsus],
      ])
        await expect.poll(() => rsu.directory(kind)).toMatchObject({ version, keyEpoch: onlineKey.epoch });
    },
    async stop() {
      await rta.stop();
      rmSync(folder.root, { recursive: true });
    },
  };
}

/** Agrees keys and has one message acknowledged. */
export async function talk(from, to, options = {}) {
  const session = await from.connect(to.at, { peer: to.id, ...options });
  await session.send('hello');
  return session;
}
