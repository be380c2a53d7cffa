import { join, relative } from 'node:path';
import type { Command } from 'commander';
import { OperatorClient } from '../../operator/client.ts';
import { wholeNumber } from '../core/arguments.ts';
import { DEFAULT_STATE } from '../core/connection.ts';
import { DEFAULT_PORT } from '../core/limits.ts';
import { hint, print, quoted } from '../core/output.ts';
import { IS_CHECKOUT } from '../core/package.ts';
import { command } from '../core/program.ts';
import { stopped, stopSignal } from '../core/stop.ts';
import { shareDefaultState } from './checkout.ts';
import { type LocalRta, startLocalRta } from './local-rta.ts';
import { FIRST_PLATE, SampleFleet } from './sample.ts';

/** The sample has an authority of its own, apart from any real fleet. */
const SAMPLE_STATE = join(DEFAULT_STATE, 'sample');

type Size = Awaited<ReturnType<SampleFleet['start']>>;

function announce({ url, authority, folder }: LocalRta, signIn: string, sample: Size | undefined): void {
  const near = relative('.', folder.adminEnv);
  const settings = `  set -a; . ${quoted(near.startsWith('..') ? folder.adminEnv : `./${near}`)}; set +a`;
  const steps = sample
    ? [
        `${sample.vehicles} vehicles are driving past ${sample.rsus} RSUs. Say that one is stolen: search the console for "${FIRST_PLATE}",`,
        'and press Suspend or Revoke. It shows each RSU confirm, and this terminal says when the other vehicles know.',
        '',
        'Or in another terminal:',
        '',
        settings,
        '  npx sakmp revoke V-0 --reason stolen --wait',
        '',
        'Press Ctrl-C to stop.',
      ]
    : [
        'Try this in another terminal:',
        '',
        settings,
        `  npx sakmp enrol --dir ${DEFAULT_STATE}/car --token "$(npx sakmp token create --kind vehicle --label 'My car')"`,
        '  npx sakmp status',
        '  npx sakmp revoke V-0 --reason key-compromise --wait',
        '',
        `New here? "${IS_CHECKOUT ? 'npm start --' : 'npx sakmp dev'} --sample" runs a small fleet instead, with live RSUs and traffic, where you can`,
        'revoke a car and watch it spread. "npx sakmp demo" tells the whole story. Press Ctrl-C to stop.',
      ];
  print(
    { event: 'ready', url, authority, state: folder.root, env: folder.adminEnv, signIn, sample },
    `The RTA is running at ${url}, with its keys and data in ${folder.root}.`,
    '',
    `Open the console with this link. It works once, and "npx sakmp console" makes another${sample ? ', with the settings below' : ''}:`,
    '',
    `  ${signIn}`,
    '',
    ...steps,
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
    .option(
      '--state <folder>',
      `where the keys, the data and admin.env are kept (default: ${DEFAULT_STATE}, or ${SAMPLE_STATE})`,
    )
    .option('--sample', 'run a small fleet with live RSUs and traffic, under an authority of its own')
    .action(
      async ({
        port,
        sample,
        state = sample ? SAMPLE_STATE : DEFAULT_STATE,
      }: {
        port: number;
        sample?: boolean;
        state?: string;
      }) => {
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
          const fleet = sample ? new SampleFleet(rta) : undefined;
          try {
            if (fleet) hint('Starting the sample fleet…');
            const size = await fleet?.start(signal);
            const link = await new OperatorClient(rta.url, rta.adminToken).createSignInLink();
            if (!signal.aborted) announce(rta, link.url, size);
            const failure = await Promise.race([rta.failed, stopped(signal)]);
            if (failure) throw failure;
          } finally {
            await fleet?.stop();
            await rta.stop();
          }
        }
        print({ event: 'stopped' }, 'The RTA has stopped.');
      },
    );
}
