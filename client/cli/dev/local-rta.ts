import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { bytesToHex } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import { lockFolder } from '../../node/lock-file.ts';
import { exemptFromProxy } from '../../node/proxy.ts';
import { START_POLL, START_TIMEOUT } from '../core/limits.ts';
import { hint } from '../core/output.ts';
import { loadSecrets, openStateFolder, type StateFolder, writeAdminEnv } from '../core/state-folder.ts';
import { findWrangler, migrate, startWrangler, type Wrangler, wranglerFailure } from './wrangler.ts';

/** Where a local RTA keeps its state and listens. */
export interface LocalRtaOptions {
  readonly state: string;
  /** 0 picks a free one. */
  readonly port: number;
  /** Gives up the start, which then rejects with the signal's reason and leaves nothing running. */
  readonly signal?: AbortSignal;
}

/** An RTA under `wrangler dev` that has answered its health check. */
export interface LocalRta {
  readonly url: string;
  readonly port: number;
  readonly adminToken: string;
  /** In hex. */
  readonly authority: string;
  readonly folder: StateFolder;
  /** Resolves with the reason if wrangler ends without having been asked to. */
  readonly failed: Promise<SakmpError>;
  /** Stops wrangler and workerd. The state stays, for another start. */
  stop(): Promise<void>;
}

const LOOPBACK = '127.0.0.1';

async function freePort(port: number): Promise<number> {
  const probe = createServer().listen(port, LOOPBACK);
  await once(probe, 'listening').catch(({ code }: NodeJS.ErrnoException) => {
    const fault = code === 'EADDRINUSE' ? 'is in use' : `cannot be opened (${code})`;
    throw new SakmpError(
      'transport-failed',
      `Port ${port} ${fault}. Stop what holds it, or choose another with --port.`,
    );
  });
  const found = (probe.address() as AddressInfo).port;
  await once(probe.close(), 'close');
  return found;
}

async function awaitHealth(url: string, authority: string, folder: StateFolder, signal: AbortSignal): Promise<void> {
  for (;;) {
    const answer = (await fetch(`${url}/healthz`, { signal })
      .then((response) => response.json())
      .catch(() => undefined)) as { authority?: string; code?: string; detail?: string } | undefined;
    // The authority shows that the answer is this RTA's, and not from another that took the port first.
    if (answer?.authority === authority) return;
    // The commands that end a halt need the RTA to run.
    if (answer?.code === 'sequencer-halted') return hint(`Warning: ${answer.detail}`);
    if (answer?.code === 'not-configured') {
      throw new SakmpError(answer.code, `The RTA in ${folder.root} cannot serve. ${answer.detail}`);
    }
    signal.throwIfAborted();
    await sleep(START_POLL);
  }
}

/** Starts an RTA on loopback. The first start on a state folder makes the keys; each applies new migrations. */
export async function startLocalRta({ state, port: wanted, signal }: LocalRtaOptions): Promise<LocalRta> {
  findWrangler();
  exemptFromProxy(LOOPBACK);
  const folder = openStateFolder(state);
  const unlock = await lockFolder(folder.root);
  let wrangler: Wrangler | undefined;
  let stopping = false;
  const stop = async (): Promise<void> => {
    stopping = true;
    await wrangler?.stop();
    await unlock();
  };
  const giveUp = new AbortController();
  const timer = setTimeout(
    () => giveUp.abort(wranglerFailure(folder, `The RTA did not start in ${START_TIMEOUT / SECOND} s`)),
    START_TIMEOUT,
  );
  try {
    // A busy port is refused before anything is made; a free one is picked as late as possible.
    await freePort(wanted);
    const secrets = await loadSecrets(folder);
    await migrate(folder);
    signal?.throwIfAborted();
    const port = await freePort(wanted);
    const url = writeAdminEnv(folder, port, secrets);
    const authority = bytesToHex(secrets.authority);
    const listen = ['--ip', LOOPBACK, '--port', `${port}`, '--inspector-port', '0'];
    const quiet = ['--log-level', 'warn', '--show-interactive-dev-session=false'];
    wrangler = startWrangler(folder, ['dev', ...listen, ...quiet, '--env-file', folder.workerEnv], { watched: true });
    const { ended } = wrangler;
    const failed = new Promise<SakmpError>((resolve) => {
      void ended.then(() => stopping || resolve(wranglerFailure(folder, 'Wrangler has stopped')));
    });
    void failed.then((error) => giveUp.abort(error));
    await awaitHealth(url, authority, folder, AbortSignal.any([giveUp.signal, ...(signal ? [signal] : [])]));
    return { url, port, adminToken: secrets.adminToken, authority, folder, failed, stop };
  } catch (error) {
    await stop();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}
