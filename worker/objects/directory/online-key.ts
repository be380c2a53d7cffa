import { equalBytes } from '@noble/curves/utils.js';
import { openOnlineSigner } from '../../../protocol/setup/online-signer.ts';
import { openRta, type Rta } from '../../platform/deployment.ts';
import type { Env } from '../../platform/env.ts';

/** An object's RTA, with the newest online key that it has been shown: its own, or one that a Worker's call brought. */
export class Adopting {
  readonly #env: Env;
  #seen: string | undefined;
  #rta: Rta | undefined;

  constructor(env: Env) {
    this.#env = env;
    this.#seen = env.SAKMP_ONLINE_KEY;
  }

  async open(secret?: string): Promise<Rta> {
    const own = await openRta(this.#env);
    if (secret !== undefined && secret !== this.#seen) {
      const signer = await openOnlineSigner(secret);
      const { authority, keyEpoch } = signer.certificate;
      const isNewer = keyEpoch > (this.#rta ?? own).signer.certificate.keyEpoch;
      if (isNewer && equalBytes(authority, own.authority)) this.#rta = { ...own, signer };
      this.#seen = secret;
    }
    return this.#rta ?? own;
  }
}
