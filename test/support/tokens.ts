import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, globSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { attempt } from '../../protocol/crypto/provider.ts';
import { tempFolder } from './cli.ts';

export const PIN = 'pin-271828';

const MODULES = {
  softhsm: globSync('/usr/lib{,64}/softhsm/libsofthsm2.so')[0],
  tpm: globSync('/usr/lib/*/pkcs11/libtpm2_pkcs11.so')[0],
};
const onPath = (program) => !spawnSync(program, ['--help']).error;

/** Whether an emulator's tests can run. With SAKMP_TEST_TOKENS they must, and fail if something is missing. */
export function hasToken(kind) {
  const hasBinding = attempt(() => createRequire(import.meta.url).resolve('pkcs11js'));
  const isHere = hasBinding && MODULES[kind] && onPath('pkcs11-tool') && (kind !== 'tpm' || onPath('swtpm'));
  return !!(process.env.SAKMP_TEST_TOKENS || isHere);
}

/** A TPM of the test's own on a Unix socket, so that nothing looks for the machine's. */
async function startTpm(folder) {
  const socket = join(folder, 'tpm');
  const channels = ['--server', `type=unixio,path=${socket}`, '--ctrl', `type=unixio,path=${socket}.ctrl`];
  const flags = ['--tpm2', '--tpmstate', `dir=${folder}`, '--flags', 'not-need-init,startup-clear'];
  const tpm = spawn('swtpm', ['socket', ...flags, ...channels], { stdio: 'ignore' });
  const ended = once(tpm, 'exit');
  onTestFinished(() => tpm.kill('SIGKILL') && ended);
  await expect.poll(() => existsSync(socket) && existsSync(`${socket}.ctrl`)).toBe(true);
  return {
    TPM2_PKCS11_TCTI: `swtpm:path=${socket}`,
    TPM2_PKCS11_STORE: folder,
    TPM2_PKCS11_BACKEND: 'esysdb',
    TSS2_LOG: 'all+none',
  };
}

function configureSoftHsm(folder) {
  mkdirSync(join(folder, 'tokens'));
  writeFileSync(join(folder, 'softhsm2.conf'), `directories.tokendir = ${join(folder, 'tokens')}\n`);
  return { SOFTHSM2_CONF: join(folder, 'softhsm2.conf') };
}

/** A new token named "unit" in SoftHSM or swtpm, for the current test. Only processes with its `env` reach it. */
export async function newToken(kind) {
  const folder = tempFolder();
  const env = kind === 'tpm' ? await startTpm(folder) : configureSoftHsm(folder);
  const [module, pinFile] = [MODULES[kind], join(folder, 'pin')];
  const tool = (...args) =>
    execFileSync('pkcs11-tool', ['--module', module, ...args], {
      env: { ...process.env, ...env },
      encoding: 'utf8',
      stdio: 'pipe',
    });
  tool('--slot-index', '0', '--init-token', '--label', 'unit', '--so-pin', 'officer');
  tool('--token-label', 'unit', '--init-pin', '--login', '--so-pin', 'officer', '--pin', PIN);
  writeFileSync(pinFile, `${PIN}\n`);
  return {
    env,
    module,
    pinFile,
    /** Runs OpenSC's own tool on the token. */
    tool: (...args) => tool('--token-label', 'unit', '--login', '--pin', PIN, ...args),
    uri: (object, path = module) => `pkcs11:token=unit;object=${object}?module-path=${path}&pin-source=file:${pinFile}`,
  };
}
