import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import type { Bulletins } from '../bulletins/bulletins.ts';
import type { Mirror } from '../directory/mirror.ts';
import type { KeyRing } from '../identity/key-ring.ts';
import type { Registration } from '../identity/registration.ts';
import type { Settings } from '../options.ts';
import type { Wallet } from '../passes/wallet.ts';
import type { Rta } from '../rta/rta.ts';
import type { Queue } from '../storage/queue.ts';
import type { StandingMonitor } from './standing-monitor.ts';

/** What syncs and changes of key work on. */
export interface SyncParts {
  readonly id: DeviceId;
  readonly authority: Uint8Array;
  readonly settings: Settings;
  readonly rta: Rta;
  readonly keys: KeyRing;
  readonly mirror: Mirror;
  readonly bulletins: Bulletins;
  readonly wallet: Wallet | undefined;
  readonly registration: Registration;
  readonly standing: StandingMonitor;
  /** Syncs, moves and changes of key or passphrase take turns in this queue. */
  readonly turns: Queue;
  /** Fires when the device closes. */
  readonly closed: AbortSignal;
}

/** Throws `closed` if the device has been closed. */
export function demandOpen(closed: AbortSignal): void {
  if (closed.aborted) throw new SakmpError('closed', 'This device is closed. Open it again.');
}
