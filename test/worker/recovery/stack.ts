import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { globSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { onTestFinished } from 'vitest';

const ROOT = fileURLToPath(new URL('../../../', import.meta.url));

/** Gives a function that starts the Worker on the state in `folder`. It is bundled once, so that each start is short. */
export async function prepareStack(folder, secrets) {
  execFileSync(process.execPath, ['scripts/build-console.js'], { cwd: ROOT });
  const bundle = { bundle: true, format: 'esm', external: ['cloudflare:*'], conditions: ['workerd'], minify: true };
  await build({ ...bundle, entryPoints: [join(ROOT, 'worker/index.ts')], outfile: join(folder, 'worker.js') });
  const options = {
    host: '127.0.0.1',
    port: 0,
    cf: false,
    resourcePersistencePath: join(folder, 'data'),
    name: 'sakmp',
    modules: true,
    modulesRoot: folder,
    scriptPath: join(folder, 'worker.js'),
    compatibilityDate: /compatibility_date = "(.*)"/.exec(readFileSync(join(ROOT, 'wrangler.toml'), 'utf8'))[1],
    bindings: { HUBS: '4', ...secrets },
    d1Databases: ['DB'],
    durableObjects: {
      SEQUENCER: { className: 'Sequencer', useSQLite: true },
      HUB: { className: 'Hub', useSQLite: true },
    },
  };
  writeFileSync(join(folder, 'options.json'), JSON.stringify(options));
  const migrations = globSync(join(ROOT, 'migrations/*.sql')).sort();

  /** The stack is a process group of its own, all of which `kill` ends with SIGKILL. */
  return async () => {
    const child = fork(join(ROOT, 'test/worker/recovery/serve.js'), ['options.json', ...migrations.splice(0)], {
      cwd: folder,
      env: { ...process.env, NODE_COMPILE_CACHE: join(folder, 'compiled'), TMPDIR: folder },
      execArgv: [],
      detached: true,
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    const ended = once(child, 'exit');
    const kill = () => {
      if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, 'SIGKILL');
      return ended;
    };
    onTestFinished(kill);
    const [url] = await Promise.race([once(child, 'message'), ended]);
    if (typeof url !== 'string') throw new Error('The stack ended before it was ready.');
    return { url, kill };
  };
}
