import { once } from 'node:events';
import { globSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { basename, join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { setTimeout as sleep } from 'node:timers/promises';
import { START_POLL, START_TIMEOUT } from '../../client/cli/core/limits.ts';
import { openStateFolder, type StateFolder } from '../../client/cli/core/state-folder.ts';
import { startWrangler, wranglerFailure } from '../../client/cli/dev/wrangler.ts';
import { check } from './measure.ts';

/** A Worker under `wrangler dev`. */
export interface Served {
  readonly url: string;
  /** The address of its inspector. */
  readonly inspector: string;
  stop(): Promise<void>;
}

async function twoPorts(): Promise<number[]> {
  const probes = [0, 0].map((any) => createServer().listen(any, '127.0.0.1'));
  await Promise.all(probes.map((probe) => once(probe, 'listening')));
  const ports = probes.map((probe) => (probe.address() as AddressInfo).port);
  await Promise.all(probes.map((probe) => once(probe.close(), 'close')));
  return ports;
}

/** Runs `wrangler dev` with the settings of `sakmp dev`, but with the inspector on a port that is known. */
export async function serve(folder: StateFolder, args: readonly string[]): Promise<Served> {
  const [port, inspector] = await twoPorts();
  const flags = `--ip 127.0.0.1 --port ${port} --inspector-port ${inspector} --log-level warn`.split(' ');
  const { stop, ended } = startWrangler(folder, ['dev', ...args, ...flags], { watched: true });
  const url = `http://127.0.0.1:${port}`;
  const signal = AbortSignal.timeout(START_TIMEOUT);
  while (!(await fetch(`${url}/healthz`, { signal }).catch(() => undefined))?.ok) {
    const hasEnded = await Promise.race([ended.then(() => true), sleep(START_POLL)]);
    if (!hasEnded && !signal.aborted) continue;
    await stop();
    throw wranglerFailure(folder, 'The Worker did not start');
  }
  return { url, inspector: `127.0.0.1:${inspector}`, stop };
}

/** Runs `work` with the baseline Worker, whose state goes under `folder`. */
export async function withBareWorker<Result>(folder: string, work: (url: string) => Promise<Result>): Promise<Result> {
  const bare = await serve(openStateFolder(join(folder, 'bare')), [join(import.meta.dirname, 'bare-worker.js')]);
  try {
    return await work(bare.url);
  } finally {
    await bare.stop();
  }
}

/** Opens the SQLite file behind a local RTA's D1, which may be running. */
export function openDatabaseFile({ data }: StateFolder): DatabaseSync {
  const files = globSync(join(data, '*/d1/*/*.sqlite')).filter((path) => basename(path) !== 'metadata.sqlite');
  check(files.length === 1, 'the RTA has one database');
  return new DatabaseSync(files[0] as string, { timeout: START_TIMEOUT });
}
