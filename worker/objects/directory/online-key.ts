import { equalBytes } from '@noble/curves/utils.js';
import { openOnlineSigner } from '../../../protocol/setup/online-signer.ts';
import { openRta, type Rta } from '../../platform/deployment.ts';
import type { Env } from '../../platform/env.ts';

/**
 * Gives a Durable Object the newest online key. After a deploy an object may run on with the old secrets for minutes, so
 * the Worker sends its own SAKMP_ONLINE_KEY with its calls, and the object signs with whichever has the later epoch.
 */
export class OnlineKeyTracker {
  readonly #env: Env;
  #seen: string | undefined;
  #rta: Rta | undefined;

  constructor(env: Env) {
    this.#env = env;
    this.#seen = env.SAKMP_ONLINE_KEY;
  }

  /** The RTA with the newest key seen so far, `onlineKey` included. Throws `not-configured`. */
  async open(onlineKey?: string): Promise<Rta> {
    const own = await openRta(this.#env);
    if (onlineKey !== undefined && onlineKey !== this.#seen) {
      const signer = await openOnlineSigner(onlineKey);
      const { authority, keyEpoch } = signer.certificate;
      const isNewer = keyEpoch > (this.#rta ?? own).signer.certificate.keyEpoch;
      if (isNewer && equalBytes(authority, own.authority)) this.#rta = { ...own, signer };
      this.#seen = onlineKey;
    }
    return this.#rta ?? own;
  }
}
