import { globSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { randomBytes } from '@noble/hashes/utils.js';
import { createTestHarness, unstable_splitSqlQuery } from 'wrangler';
import { wranglerConfig } from '../../client/cli/core/wrangler-config.ts';
import { toText } from '../../protocol/core/text.ts';
import { newAuthority } from './authority.ts';

// Wrangler would otherwise reach for the network.
process.env.CLOUDFLARE_CF_FETCH_ENABLED = 'false';
process.env.WRANGLER_SEND_METRICS = 'false';

const ROOT = fileURLToPath(new URL('../../', import.meta.url));
const MIGRATIONS = globSync(join(ROOT, 'migrations/*.sql'))
  .sort()
  .flatMap((path) => unstable_splitSqlQuery(readFileSync(path, 'utf8')));

/** The project's own configuration, with the entry that enforces production limits. */
function writeConfig(folder) {
  const config = wranglerConfig(process.env.SAKMP_TEST_WORKER, join(ROOT, 'migrations')).replace(
    /^main = .*/m,
    `$&
no_bundle = true
find_additional_modules = true
rules = [{ type = "ESModule", globs = ["*.mjs"] }]
compatibility_flags = ["nodejs_als"]`,
  );
  writeFileSync(join(folder, 'wrangler.toml'), config);
  return join(folder, 'wrangler.toml');
}

/**
 * The real Worker in workerd on a loopback port, with a new authority and empty storage.
 * Options: `keys` (from `newAuthority`), `vars` and `secrets` to override, and `migrate: false`.
 */
export async function startRta(options = {}) {
  const keys = options.keys ?? (await newAuthority());
  const adminToken = toText(randomBytes(32));
  const secrets = { SAKMP_ONLINE_KEY: keys.secret, SAKMP_ADMIN_TOKEN: adminToken };
  const folder = mkdtempSync(join(tmpdir(), 'sakmp-'));
  const configPath = writeConfig(folder);
  const setup = (given) => ({ workers: [{ configPath, vars: given.vars, secrets: { ...secrets, ...given.secrets } }] });
  const harness = createTestHarness(setup(options));
  const url = (await harness.listen()).url.origin;
  const worker = harness.getWorker();

  /** Calls a route with the break-glass token, or with the given one. */
  const api = async (method, path, body, token = adminToken) => {
    const response = await fetch(url + path, {
      method,
      headers: { Authorization: `Bearer ${token}`, ...(body ? { 'Content-Type': 'application/json' } : {}) },
      body: body && JSON.stringify(body),
    });
    const isJson = response.headers.get('Content-Type')?.includes('json');
    return { status: response.status, body: isJson ? await response.json() : await response.bytes() };
  };
  const post = async (path, body) => {
    const answer = await api('POST', path, body);
    if (answer.status >= 300) throw new Error(`POST ${path} failed: ${JSON.stringify(answer.body)}`);
    return answer.body;
  };
  // Inside the Worker, because wrangler's handle on D1 starts a thread and blocks for each statement.
  const batch = async (statements) => {
    const { value, error } = await post('/test/sql', statements);
    if (error) throw new Error(error);
    return value;
  };
  if (options.migrate !== false) await batch(MIGRATIONS.map((query) => [query]));

  const logs = () => harness.getLogs().map(({ message }) => message);
  const overstepped = [];

  return {
    url,
    adminToken,
    keys,
    authority: keys.authority,
    signer: keys.signer,
    api,
    token: async (kind, extra = {}) => (await post('/v1/tokens', { kind, ...extra })).token,
    /** Adds a named operator, and gives their `token` and its `number`. */
    operator: async (name, role, extra = {}) => {
      await post('/v1/operators', { name, role, ...extra });
      return post(`/v1/operators/${name}/tokens`);
    },
    /** These three return the device, whose `version` is the one that removed it, and the token's text. */
    revoke: (id, reason = 'key-compromise') => post(`/v1/devices/${id}/revoke`, { reason }),
    retire: (id) => post(`/v1/devices/${id}/retire`),
    reregister: async (id) => (await post(`/v1/devices/${id}/reregister`)).token,
    /** Runs SQL in D1 behind the Worker's back, and gives the rows. */
    sql: async (...statement) => (await batch([statement]))[0],
    /** The same for several `[query, ...values]`, all or none. */
    batch,
    /** Wrangler's handle: `scheduled`, `evictDurableObject`, `getDurableObjectStorage`. */
    worker,
    logs,
    /** Calls one of the controls in guarded-worker.js. */
    control: async (name, value) => (await api('POST', `/test/${name}`, value)).body,
    /** The calls to D1 and to objects, and the objects' writes, that are made while `work` runs. */
    async trace(work, delay = 0) {
      await api('POST', '/test/trace', { delay });
      await work();
      return (await api('POST', '/test/trace', {})).body.value;
    },
    /** The messages of the limits that a test has passed on purpose. Any other makes `stop` fail. */
    overstepped,
    /** Restarts the Worker on the same address and storage with other `vars` or `secrets`. */
    redeploy: (given = {}) => harness.update(setup(given)),
    stop: async () => {
      const passed = logs().filter((line) => /^production limit passed/.test(line) && !overstepped.includes(line));
      await harness.close();
      rmSync(folder, { recursive: true, force: true });
      if (passed.length > 0) throw new Error(passed.join('\n'));
    },
  };
}
