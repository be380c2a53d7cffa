import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { parseEnv } from 'node:util';
import { expect, onTestFinished } from 'vitest';

/** `sakmp` as a user of the checkout starts it, from the source. */
export const LAUNCHER = fileURLToPath(new URL('../../bin/sakmp.js', import.meta.url));
/** The same code in a bundle, which starts sooner. */
const BUNDLED = [process.execPath, process.env.SAKMP_TEST_CLI];

/** A new folder that is removed when the current test ends, after the processes that it started later. */
export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'sakmp-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The environment that points operator commands at an RTA from `startRta`. */
export function adminEnv({ url, adminToken }) {
  return { SAKMP_URL: url, SAKMP_TOKEN: adminToken };
}

function parsed(line) {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

/**
 * Starts `sakmp` inside a test, and stops it when that test ends. Options: `env`, `cwd` (by default outside the
 * checkout, whose own .sakmp must play no part) and `through`, the program and arguments that stand for `sakmp`.
 */
export function spawnSakmp(args, { env = {}, cwd = tmpdir(), through = BUNDLED } = {}) {
  const child = spawn(through[0], [...through.slice(1), ...args], {
    cwd,
    env: { ...process.env, SAKMP_URL: undefined, SAKMP_TOKEN: undefined, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  const events = [];
  const lines = createInterface(child.stdout).on('line', (line) => parsed(line) && events.push(parsed(line)));
  const ended = once(child, 'close').then(([code]) => ({ code, ...output, json: parsed(output.stdout) }));
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return ended;
  };
  onTestFinished(() => stop());

  /** The first line of JSON so far or to come with this `event`, or for which this function is true. */
  const event = async (wanted) => {
    const matches = typeof wanted === 'string' ? (line) => line.event === wanted : wanted;
    for (let over = false; ; over = await Promise.race([once(lines, 'line').then(() => false), ended])) {
      const found = events.find(matches);
      if (found) return found;
      if (over) throw new Error(`sakmp ${args[0]} ended without ${wanted}:\n${output.stdout}${output.stderr}`);
    }
  };
  return { child, events, event, ended, stop };
}

/** Runs `sakmp` to its end: `{ code, stdout, stderr, json }`, where `json` is the whole output if that is one value. */
export function sakmp(args, options) {
  return spawnSakmp(args, options).ended;
}

/** Runs `sakmp dev` until it is ready. `env` is what its admin.env holds. Pass the same `port` to start it again. */
export async function spawnDev(state, { port = 0, through = [process.execPath, LAUNCHER], ...options } = {}) {
  const args = ['dev', '--json', '--port', `${port}`, ...(state ? ['--state', state] : [])];
  const dev = spawnSakmp(args, { through, ...options });
  const { url, authority, env, signIn } = await dev.event('ready');
  return { ...dev, url, authority, signIn, port: Number(new URL(url).port), env: parseEnv(readFileSync(env, 'utf8')) };
}

/** The options that make `sakmp()` run wrangler itself in `cwd`, offline. */
export function plainWrangler(cwd) {
  const env = {
    CLOUDFLARE_CF_FETCH_ENABLED: 'false',
    WRANGLER_SEND_METRICS: 'false',
    WRANGLER_HIDE_BANNER: 'true',
    WRANGLER_REGISTRY_PATH: join(cwd, 'registry'),
  };
  const launcher = fileURLToPath(new URL('../../node_modules/wrangler/bin/wrangler.js', import.meta.url));
  return { cwd, env, through: [process.execPath, launcher] };
}

/** Runs `wrangler dev` in `cwd` until it is ready, and adds its `url`. */
export async function spawnPlainWrangler(cwd, ...args) {
  const wrangler = spawnSakmp(['dev', '--ip', '127.0.0.1', '--inspector-port', '0', ...args], plainWrangler(cwd));
  let printed = '';
  wrangler.child.stdout.on('data', (text) => (printed += text));
  await expect.poll(() => printed, { timeout: 100_000 }).toMatch(/Ready on.*http:\S+\d\s/s);
  return { ...wrangler, url: /http:\/\/127\.0\.0\.1:\d+/.exec(printed.split('Ready on')[1])[0] };
}
