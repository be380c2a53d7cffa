import { existsSync, lstatSync, mkdirSync, readFileSync, realpathSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { DEFAULT_STATE } from '../core/connection.ts';
import { IS_CHECKOUT, PACKAGE_ROOT } from '../core/package.ts';
import { type StateFolder, writeSecret } from '../core/state-folder.ts';

// Plain `wrangler dev` reads its secrets from .dev.vars and keeps its data in .wrangler/state.
const DEV_VARS = join(PACKAGE_ROOT, '.dev.vars');
const WRANGLER_STATE = join(PACKAGE_ROOT, '.wrangler', 'state');
const MARK = `# Copied from ${DEFAULT_STATE} by "sakmp dev". Remove this line and it leaves the file alone.\n`;

function link({ workerEnv, data }: StateFolder): void {
  if (attempt(() => realpathSync(WRANGLER_STATE)) !== realpathSync(data)) {
    // Data from before there were keys belongs to no authority of ours, but it is not ours to delete either.
    const found = lstatSync(WRANGLER_STATE, { throwIfNoEntry: false });
    if (found?.isSymbolicLink()) rmSync(WRANGLER_STATE);
    else if (found) renameSync(WRANGLER_STATE, `${WRANGLER_STATE}-until-${Date.now()}`);
    mkdirSync(dirname(WRANGLER_STATE), { recursive: true });
    symlinkSync(relative(dirname(WRANGLER_STATE), data), WRANGLER_STATE, 'junction');
  }
  const text = MARK + readFileSync(workerEnv, 'utf8');
  if (attempt(() => readFileSync(DEV_VARS, 'utf8')) !== text) writeSecret(DEV_VARS, text);
}

/** After a start on the checkout's default state, makes plain `wrangler dev` serve that too. */
export function shareDefaultState(folder: StateFolder): void {
  if (!IS_CHECKOUT || folder.root !== join(PACKAGE_ROOT, DEFAULT_STATE)) return;
  if (!existsSync(DEV_VARS) || readFileSync(DEV_VARS, 'utf8').startsWith(MARK)) link(folder);
}
