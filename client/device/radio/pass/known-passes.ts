import { equalBytes } from '@noble/curves/utils.js';
import type { ErrorCode } from '../../../../protocol/core/errors.ts';
import { signerOf } from '../../../../protocol/directory/head.ts';
import { PERIOD } from '../../../../protocol/pass/limits.ts';
import type { Pseudonym } from '../../../../protocol/pass/names.ts';
import type { Pass } from '../../../../protocol/pass/pass.ts';
import { isInPeriod, verifyPass } from '../../../../protocol/pass/pass.ts';
import type { Bulletins } from '../../uplink/bulletins/bulletins.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import type { Radio } from '../air/radio.ts';
import { codeOf } from '../air/radio.ts';
import { MAX_KNOWN_PASSES } from '../limits.ts';
import type { Peers } from '../peers/peers.ts';

/** What a pass is judged with. */
interface PassParts {
  readonly radio: Radio;
  readonly peers: Peers;
  readonly bulletins: Bulletins;
}

/** Judges the passes of others. Every broadcast carries its own, and only the first costs a verification. */
export class KnownPasses {
  readonly #parts: PassParts;
  readonly #verified: ExpiringMap<Pseudonym, Uint8Array>;

  constructor(parts: PassParts) {
    this.#parts = parts;
    this.#verified = new ExpiringMap(parts.radio.timers, MAX_KNOWN_PASSES);
  }

  /** Why a pass does not count now for a broadcast dated `time`, if it does not. */
  refusal(pass: Pass, pseudonym: Pseudonym, time: number): ErrorCode | undefined {
    const { radio, peers, bulletins } = this.#parts;
    const now = radio.now();
    if (!isInPeriod(pass, now) || !isInPeriod(pass, time)) return 'proof-expired';
    try {
      const known = this.#verified.get(pseudonym);
      if (known && equalBytes(known, pass.bytes)) signerOf(pass, peers.certificate, now);
      else {
        verifyPass(pass, { certificate: peers.certificate, crypto: radio.self.crypto, now });
        this.#verified.set(pseudonym, pass.bytes.slice(), PERIOD);
      }
    } catch (error) {
      return codeOf(error);
    }
    return bulletins.tags.has(pass.period, pseudonym) ? 'peer-revoked' : undefined;
  }
}
