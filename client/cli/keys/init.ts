import { existsSync, mkdirSync, readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { bytesToHex } from '@noble/hashes/utils.js';
import type { Command } from 'commander';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { ONLINE_KEY_LIFETIME } from '../core/limits.ts';
import { print } from '../core/output.ts';
import { PACKAGE_ROOT } from '../core/package.ts';
import { command } from '../core/program.ts';
import { describeRoot, loadSecrets, openStateFolder, writeSecret } from '../core/state-folder.ts';
import { wranglerConfig } from '../core/wrangler-config.ts';
import type { CustodyFlags } from './custody.ts';
import { passphraseOption, rootPassphrase, tokenOption } from './custody.ts';

/** Not the folder of `sakmp dev`, whose local RTA would sign a second history with the deployment's key. */
const KEYS = 'keys';
const ENTRY = "export { default, Hub, Sequencer } from 'sakmp/worker';\n";

const STEPS = [
  ['npm install'],
  ['npx wrangler d1 create sakmp', 'and put the database_id that it prints into wrangler.toml'],
  ['npx wrangler d1 migrations apply DB --remote'],
  ['npx wrangler deploy', `and put the address that it prints into ${KEYS}/admin.env`],
  [`npx wrangler secret bulk ${KEYS}/worker.env`],
  [`set -a; . ${KEYS}/admin.env; set +a`],
  ['npx sakmp console', 'for a link that signs you in'],
] as const;

function projectFiles(root: string): Record<string, string> {
  const { peerDependencies } = JSON.parse(readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8')) as {
    peerDependencies: { wrangler: string };
  };
  // The project depends on the installed sakmp that is running now, since it gets that one's migrations.
  const sakmp = `file:${relative(root, PACKAGE_ROOT).replaceAll('\\', '/')}`;
  const manifest = {
    name: 'sakmp-rta',
    private: true,
    type: 'module',
    dependencies: { sakmp },
    devDependencies: { wrangler: peerDependencies.wrangler },
  };
  const migrations = readdirSync(join(PACKAGE_ROOT, 'migrations')).filter((name) => name.endsWith('.sql'));
  return {
    '.gitignore': `${KEYS}/\nnode_modules/\n.wrangler/\n.sakmp/\n`,
    'index.js': ENTRY,
    'package.json': `${JSON.stringify(manifest, null, 2)}\n`,
    'wrangler.toml': wranglerConfig('index.js', 'migrations'),
    ...Object.fromEntries(
      migrations.map((name) => [`migrations/${name}`, readFileSync(join(PACKAGE_ROOT, 'migrations', name), 'utf8')]),
    ),
  };
}

async function init(folder: string, flags: CustodyFlags): Promise<void> {
  const custody = { uri: flags.rootToken, passphrase: flags.rootToken ? undefined : rootPassphrase(flags) };
  mkdirSync(folder, { recursive: true });
  const root = realpathSync(resolve(folder));
  const files = Object.entries(projectFiles(root));
  const missing = files.filter(([name]) => !existsSync(join(root, name)));
  const isOurs =
    existsSync(join(root, 'index.js')) && readFileSync(join(root, 'index.js'), 'utf8').includes('sakmp/worker');
  const taken = files.find(
    ([name, text]) => existsSync(join(root, name)) && readFileSync(join(root, name), 'utf8') !== text,
  );
  if (taken && !isOurs) {
    throw new SakmpError(
      'invalid-argument',
      `${join(folder, taken[0])} belongs to another project. Choose an empty folder.`,
    );
  }
  // The keys' folder is made first. Otherwise a run that was cut short would look like a project with its keys elsewhere.
  if (!isOurs) openStateFolder(join(root, KEYS));
  for (const [name, text] of missing) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  }
  const written = missing.map(([name]) => name);
  // A project that has its keys elsewhere must not get new ones, which would be another authority.
  if (isOurs && !existsSync(join(root, KEYS))) {
    return print(
      { folder: root, written },
      `Added: ${written.join(', ') || 'nothing'}. The keys are not in ${folder}, and none were made.`,
    );
  }
  const keys = openStateFolder(join(root, KEYS));
  const asked = flags.rootToken ? 'token' : flags.passphraseFile && 'passphrase';
  if (asked && (existsSync(keys.rootKey) ? describeRoot(keys.rootKey).custody !== asked : existsSync(keys.workerEnv))) {
    throw new SakmpError(
      'invalid-argument',
      `${folder} has its root already. Change how it is kept with "sakmp keys protect".`,
    );
  }
  const { adminToken, authority } = await loadSecrets(keys, ONLINE_KEY_LIFETIME, custody);
  if (!existsSync(keys.adminEnv)) writeSecret(keys.adminEnv, `SAKMP_URL=\nSAKMP_TOKEN=${adminToken}\n`);
  print(
    { folder: root, authority: bytesToHex(authority), written, steps: STEPS.map(([line]) => line) },
    `${folder} holds an RTA for the authority ${bytesToHex(authority)}. Added: ${written.join(', ') || 'nothing'}.`,
    '',
    'To deploy it, on the Workers Paid plan, run these in that folder:',
    '',
    ...STEPS.map(([line, remark]) => `  ${remark ? `${line.padEnd(32)} # ${remark}` : line}`),
    '',
    `Then move ${KEYS}/root.key somewhere offline, and keep a copy. It is needed to renew the online key within a year.`,
  );
}

/** `sakmp init`. */
export function addInit(program: Command): void {
  const summary = 'write a project that deploys an RTA to Cloudflare, and make its keys; run it again after an upgrade';
  command(program, 'init <folder>', summary, 'sakmp init my-rta', 'sakmp init my-rta --passphrase-file ./passphrase')
    .addOption(passphraseOption())
    .addOption(
      tokenOption('keep the root key in this PKCS#11 token, and make it there if the token has none').conflicts(
        'passphraseFile',
      ),
    )
    .action(init);
}
