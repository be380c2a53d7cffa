import { execFileSync } from 'node:child_process';
import { globSync, readFileSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { bytesToHex } from '@noble/hashes/utils.js';
import { build } from 'esbuild';
import { convertV4MiniflareOptions, Miniflare } from 'miniflare';
import { PACKAGE_ROOT } from '../../client/cli/core/package.ts';
import { loadSecrets, openStateFolder, type StateFolder } from '../../client/cli/core/state-folder.ts';
import { OperatorClient } from '../../client/operator/client.ts';

/** A Worker on workerd, with the RTA's bindings, secrets and tables. */
export interface Stack {
  readonly url: string;
  /** In hex. */
  readonly authority: string;
  readonly adminToken: string;
  readonly folder: StateFolder;
  readonly operator: OperatorClient;
}

async function start(folder: StateFolder, entry: string, hubs: number): Promise<Miniflare> {
  execFileSync(process.execPath, ['scripts/build-console.js'], { cwd: PACKAGE_ROOT });
  const scriptPath = join(folder.root, 'worker.js');
  const bundling = { bundle: true, external: ['cloudflare:*'], conditions: ['workerd'] };
  await build({ ...bundling, format: 'esm', entryPoints: [entry], outfile: scriptPath });
  const config = readFileSync(join(PACKAGE_ROOT, 'wrangler.toml'), 'utf8');
  const secrets = parseEnv(readFileSync(folder.workerEnv, 'utf8')) as Record<string, string>;
  return new Miniflare(
    convertV4MiniflareOptions({
      host: '127.0.0.1',
      port: 0,
      cf: false,
      resourcePersistencePath: join(folder.data, 'v3'),
      handleStructuredLogs: ({ level, message }) => void (level === 'info' || console.error(message)),
      modules: true,
      modulesRoot: folder.root,
      scriptPath,
      compatibilityDate: /compatibility_date = "(.*)"/.exec(config)?.[1] as string,
      bindings: { HUBS: `${hubs}`, ...secrets },
      d1Databases: ['DB'],
      durableObjects: {
        SEQUENCER: { className: 'Sequencer', useSQLite: true },
        HUB: { className: 'Hub', useSQLite: true },
      },
    }),
  );
}

/** Runs `work` on the Worker in `entry` without wrangler, whose proxy takes CPU and two more files for each socket. */
export async function withStack<Result>(
  entry: string,
  hubs: number,
  work: (stack: Stack) => Promise<Result>,
): Promise<Result> {
  const folder = openStateFolder(await mkdtemp(join(tmpdir(), 'sakmp-bench-')));
  let workerd: Miniflare | undefined;
  try {
    const { adminToken, authority } = await loadSecrets(folder);
    workerd = await start(folder, entry, hubs);
    const url = (await workerd.ready).origin;
    const db = await workerd.getD1Database('DB');
    for (const migration of globSync(join(PACKAGE_ROOT, 'migrations/*.sql')).sort()) {
      const statements = readFileSync(migration, 'utf8').split('--> statement-breakpoint');
      await db.batch(statements.map((statement) => db.prepare(statement)));
    }
    return await work({
      url,
      authority: bytesToHex(authority),
      adminToken,
      folder,
      operator: new OperatorClient(url, adminToken),
    });
  } finally {
    await workerd?.dispose();
    await rm(folder.root, { recursive: true, force: true });
  }
}
