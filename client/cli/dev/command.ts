import { relative } from 'node:path';
import type { Command } from 'commander';
import { OperatorClient } from '../../operator/client.ts';
import { wholeNumber } from '../arguments.ts';
import { DEFAULT_STATE } from '../connection.ts';
import { command } from '../frame.ts';
import { DEFAULT_PORT } from '../limits.ts';
import { hint, print, quoted } from '../output.ts';
import { stopped, stopSignal } from '../stop.ts';
import { shareDefaultState } from './checkout.ts';
import { type LocalRta, startLocalRta } from './local-rta.ts';

function announce({ url, authority, folder }: LocalRta, signIn: string): void {
  const near = relative('.', folder.adminEnv);
  print(
    { event: 'ready', url, authority, state: folder.root, env: folder.adminEnv, signIn },
    `The RTA is running at ${url}, with its keys and data in ${folder.root}.`,
    '',
    'Open the console with this link. It works once, and "npx sakmp console" makes another:',
    '',
    `  ${signIn}`,
    '',
    'Try this in another terminal:',
    '',
    `  set -a; . ${quoted(near.startsWith('..') ? folder.adminEnv : `./${near}`)}; set +a`,
    `  npx sakmp enrol --dir ${DEFAULT_STATE}/car --token "$(npx sakmp token create --kind vehicle --label 'My car')"`,
    '  npx sakmp status',
    '  npx sakmp revoke V-0 --reason key-compromise --wait',
    '',
    'Or see the whole story, with an RSU, in "npx sakmp demo". Press Ctrl-C to stop.',
  );
}

/** `sakmp dev`. */
export function addDev(program: Command): void {
  command(
    program,
    'dev',
    'run an RTA on this machine; the first run makes its keys',
    'sakmp dev --port 9000 --state /tmp/rta',
  )
    .option('--port <number>', 'the port on 127.0.0.1, or 0 for a free one', wholeNumber(0, 65_535), DEFAULT_PORT)
    .option('--state <folder>', 'where the keys, the data and admin.env are kept', DEFAULT_STATE)
    .action(async ({ port, state }: { port: number; state: string }) => {
      const signal = stopSignal();
      hint('Starting the RTA…');
      const rta = await startLocalRta({ port, state, signal }).catch((error: unknown) => {
        if (!signal.aborted) throw error;
      });
      if (rta) {
        // The RTA that was asked for works without this, as it must in a checkout that cannot be written to.
        try {
          shareDefaultState(rta.folder);
        } catch (error) {
          hint(`Plain "wrangler dev" is not set up: ${(error as Error).message}`);
        }
        try {
          announce(rta, (await new OperatorClient(rta.url, rta.adminToken).createSignInLink()).url);
          const failure = await Promise.race([rta.failed, stopped(signal)]);
          if (failure) throw failure;
        } finally {
          await rta.stop();
        }
      }
      print({ event: 'stopped' }, 'The RTA has stopped.');
    });
}
