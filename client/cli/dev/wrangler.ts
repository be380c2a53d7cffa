import { spawn } from 'node:child_process';
import { closeSync, existsSync, openSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import module, { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { STOP_TIMEOUT } from '../core/limits.ts';
import { IS_CHECKOUT, PACKAGE_ROOT } from '../core/package.ts';
import type { StateFolder } from '../core/state-folder.ts';
import { wranglerConfig } from '../core/wrangler-config.ts';

/** A running wrangler with all that it has started. */
export interface Wrangler {
  /** Its exit code, or null after a signal. By then nothing that it started is left. */
  readonly ended: Promise<number | null>;
  stop(): Promise<void>;
}

const SETTINGS = {
  // No telemetry, no check for updates (which is part of the banner), and no fetch of `Request.cf`.
  WRANGLER_SEND_METRICS: 'false',
  WRANGLER_SEND_ERROR_REPORTS: 'false',
  WRANGLER_HIDE_BANNER: 'true',
  WRANGLER_NO_SKILLS_UPDATE_PROMPTS: 'true',
  WRANGLER_WRITE_LOGS: 'false',
  CLOUDFLARE_CF_FETCH_ENABLED: 'false',
  // These would open the database, without a token, to whoever can reach the port.
  X_LOCAL_EXPLORER: 'false',
  X_LOCAL_OBSERVABILITY: 'false',
  // The Worker gets the state folder's secrets and nothing from the caller's environment.
  CLOUDFLARE_LOAD_DEV_VARS_FROM_DOT_ENV: 'true',
  CLOUDFLARE_INCLUDE_PROCESS_ENV: 'false',
  CLOUDFLARE_ENV: undefined,
  // Spares wrangler compiling its own code at each start.
  NODE_COMPILE_CACHE: process.env.NODE_COMPILE_CACHE ?? module.getCompileCacheDir?.(),
  // Wrangler runs in the state folder, and the build command of wrangler.toml must find the package.
  SAKMP_ROOT: PACKAGE_ROOT,
};

// Wrangler leads a process group of its own. If this process is killed, the channel closes and the group goes too.
const WATCHDOG = `data:text/javascript,process.on('disconnect',()=>process.kill(0,'SIGKILL'));process.channel&&process.channel.unref()`;

/** Wrangler's launcher. It is looked for only when needed, because a device has no use for it. */
export function findWrangler(): string {
  for (const folder of [PACKAGE_ROOT, process.cwd()]) {
    const manifest = attempt(() => createRequire(join(folder, 'package.json')).resolve('wrangler/package.json'));
    if (manifest) return join(dirname(manifest), 'bin', 'wrangler.js');
  }
  throw new SakmpError(
    'not-configured',
    'A local RTA needs wrangler. Install it with "npm install --save-dev wrangler".',
  );
}

/** A checkout's own wrangler.toml. An installed package's goes into the state folder, where wrangler can write beside it. */
function configFor(folder: StateFolder): string {
  if (IS_CHECKOUT) return join(PACKAGE_ROOT, 'wrangler.toml');
  const path = join(folder.root, 'wrangler.toml');
  writeFileSync(path, wranglerConfig(join(PACKAGE_ROOT, 'dist/worker/index.js'), join(PACKAGE_ROOT, 'migrations')));
  return path;
}

/** Starts wrangler on the package's wrangler.toml and a state folder's data. Its output goes to that folder's log. */
export function startWrangler(folder: StateFolder, args: readonly string[], { watched = false } = {}): Wrangler {
  const log = openSync(folder.log, 'w', 0o600);
  const place = ['--config', configFor(folder), '--persist-to', folder.data];
  const child = spawn(
    process.execPath,
    [...(watched ? ['--import', WATCHDOG] : []), findWrangler(), ...args, ...place],
    {
      cwd: folder.root,
      // With a shared registry, RTAs that run side by side would be wired to each other's objects.
      env: { ...process.env, ...SETTINGS, WRANGLER_REGISTRY_PATH: join(folder.data, 'registry') },
      stdio: watched ? ['ignore', log, log, 'ipc'] : ['ignore', log, log],
      detached: true,
    },
  );
  closeSync(log);
  const killGroup = (): void => void attempt(() => process.kill(-(child.pid as number), 'SIGKILL'));
  const ended = new Promise<number | null>((resolve) =>
    child.once('exit', resolve).once('error', () => resolve(1)),
  ).finally(killGroup);
  return {
    ended,
    async stop() {
      child.kill('SIGTERM');
      const timer = setTimeout(killGroup, STOP_TIMEOUT);
      await ended;
      clearTimeout(timer);
    },
  };
}

/** The error for a wrangler that gave up, with the first thing that it complained of. */
export function wranglerFailure(folder: StateFolder, what: string): SakmpError {
  const lines = stripVTControlCharacters(attempt(() => readFileSync(folder.log, 'utf8')) ?? '').split('\n');
  const cause = (lines.find((line) => line.includes('[ERROR]')) ?? lines.find((line) => line.trim()))?.trim();
  return new SakmpError('unavailable', `${what}${cause ? `: ${cause.slice(0, 300)}` : ''}. See ${folder.log}.`);
}

/** Applies the migrations. A note of those applied spares a restart the seconds that wrangler needs to find none. */
export async function migrate(folder: StateFolder): Promise<void> {
  const names = readdirSync(join(PACKAGE_ROOT, 'migrations'))
    .filter((name) => name.endsWith('.sql'))
    .join('\n');
  const note = join(folder.data, 'migrated');
  if (existsSync(note) && readFileSync(note, 'utf8') === names) return;
  if ((await startWrangler(folder, ['d1', 'migrations', 'apply', 'DB', '--local']).ended) !== 0) {
    throw wranglerFailure(folder, 'Wrangler could not apply the migrations');
  }
  writeFileSync(note, names);
}
