// Follows docs/tutorial.md in a copy of the checkout. The page's fenced blocks are the script:
// - `sh` starts with "# Terminal N", and is typed there;
// - `text` is what the last such terminal prints next, or with `text terminal N` what that one does;
// - `ts` is saved under the name that the page gives it.

import { execFileSync, spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { tempFolder } from '../support/cli.ts';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
/** The terminal whose commands end by themselves. The others each run one server. */
const WORKING_TERMINAL = '2';

async function freePort(socket) {
  await once(socket, 'listening');
  const { port } = socket.address();
  await new Promise((resolve) => socket.close(resolve));
  return `${port}`;
}

/** What a clone holds after its install. It has no lock file, so that `npm start` leaves the shared node_modules alone. */
function clone() {
  const cwd = join(tempFolder(), 'sakmp');
  const tracked = execFileSync('git', ['ls-files'], { cwd: CHECKOUT, encoding: 'utf8' }).trim().split('\n');
  for (const file of tracked) {
    const isNeeded = !/^(test\/|docs\/|package-lock\.json)/.test(file) && existsSync(join(CHECKOUT, file));
    if (isNeeded) cpSync(join(CHECKOUT, file), join(cwd, file));
  }
  symlinkSync(join(CHECKOUT, 'node_modules'), join(cwd, 'node_modules'));
  execFileSync('npm', ['run', 'prepare'], { cwd });
  return cwd;
}

/** Starts a block of commands. `unread` is what they have printed, on either stream, and no `text` block has matched yet. */
function type(commands, cwd) {
  const npm = {
    npm_config_cache: join(cwd, '../npm'),
    npm_config_offline: 'true',
    npm_config_update_notifier: 'false',
  };
  const child = spawn('bash', ['-c', `exec 2>&1\n${commands}`], {
    cwd,
    env: { ...process.env, ...npm, SAKMP_URL: undefined, SAKMP_TOKEN: undefined },
    stdio: ['ignore', 'pipe', 'ignore'],
    detached: true,
  });
  const terminal = { unread: '', ended: once(child, 'close') };
  child.stdout.setEncoding('utf8').on('data', (text) => (terminal.unread += text));
  onTestFinished(async () => {
    // As Ctrl-C does, to the whole process group.
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid, 'SIGINT');
    await terminal.ended;
  });
  return terminal;
}

/** "…" alone on a line stands for any lines, and within a line for any part of it. */
function patternOf(shown) {
  const lines = shown.trimEnd().split('\n');
  const linePattern = (line) => (line === '…' ? '(?:.*\\n)*' : `${line.split('…').map(RegExp.escape).join('.+')}\\n`);
  return `^${lines.map(linePattern).join('')}`;
}

test('the commands and the program of the tutorial print what it shows', { timeout: 300_000 }, async () => {
  const http = await freePort(createServer().listen(0, '127.0.0.1'));
  const udp = await freePort(createSocket('udp4').bind(0, '127.0.0.1'));
  const page = readFileSync(join(CHECKOUT, 'docs/tutorial.md'), 'utf8')
    .replace(/:(8787|4700)\b/g, (_, port) => `:${port === '8787' ? http : udp}`)
    .replace(/^npm start$/m, `npm start -- --port ${http}`);
  const cwd = clone();
  const terminals = {};
  let current = '';

  for (const [, language, named, body] of page.matchAll(/^```(\w+)(?: terminal (\d))?\n(.*?)^```/gms)) {
    if (language === 'ts') {
      writeFileSync(join(cwd, /Save it .* as `(.+)`/.exec(page)[1]), body);
    } else if (language === 'sh') {
      current = /^# Terminal (\d)/.exec(body)[1];
      terminals[current] = type(body, cwd);
    } else {
      const number = named ?? current;
      const terminal = terminals[number];
      const pattern = new RegExp(patternOf(body));
      if (number === WORKING_TERMINAL) {
        await terminal.ended;
        expect(terminal.unread).toMatch(new RegExp(`${pattern.source}$`));
      } else {
        await expect.poll(() => terminal.unread, { timeout: 100_000 }).toMatch(pattern);
      }
      terminal.unread = terminal.unread.replace(pattern, '');
    }
  }
  expect(Object.keys(terminals)).toEqual(['1', '2', '3']);
  expect(terminals[WORKING_TERMINAL].unread).toBe('');
});
