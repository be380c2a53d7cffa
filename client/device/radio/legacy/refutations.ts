import { equalBytes } from '@noble/curves/utils.js';
import { EMPTY } from '../../../../protocol/core/bytes.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { kindOf } from '../../../../protocol/core/ids.ts';
import { provenId } from '../../../../protocol/directory/proof.ts';
import { createNudge } from '../../../../protocol/legacy/nudge.ts';
import { createAnnounce } from '../../../../protocol/signed/broadcast.ts';
import type { Bulletins } from '../../uplink/bulletins/bulletins.ts';
import { Allowance } from '../air/allowance.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import type { Radio } from '../air/radio.ts';
import { ANSWER_DELAY, MAX_ASKERS, REFUTATION_ALLOWANCE, REFUTATION_INTERVAL } from '../limits.ts';
import type { Peers } from '../peers/peers.ts';
import type { Broadcasts } from '../signed/broadcasts.ts';

/** What {@link Refutations} works with. */
interface RefutationParts {
  readonly radio: Radio;
  readonly peers: Peers;
  readonly bulletins: Bulletins;
  readonly broadcasts: Broadcasts;
}

/**
 * Warns vehicles of release 0.1.0, which read no bulletins. A device that hears a broadcast under a key which it can prove
 * to be gone announces that proof. Those vehicles take no proof about an RSU, so they get a frame that makes them sync.
 */
export class Refutations {
  readonly #parts: RefutationParts;
  readonly #allowance: Allowance;
  readonly #recent: ExpiringMap<DeviceId, { isSaid: boolean }>;

  constructor(parts: RefutationParts) {
    this.#parts = parts;
    this.#allowance = new Allowance(parts.radio.timers, REFUTATION_ALLOWANCE);
    this.#recent = new ExpiringMap(parts.radio.timers, MAX_ASKERS);
    parts.broadcasts.events.on('key-refused', ({ id }) => this.#refute(id));
    parts.broadcasts.events.on('announced', ({ proof }) => this.#hear(proof));
  }

  /** A broadcast in the name of `id` was refused for its key. */
  #refute(id: DeviceId): void {
    const { radio, peers, bulletins } = this.#parts;
    const isRsu = kindOf(radio.self.id) === 'rsu';
    // An RSU speaks only of IDs that a bulletin has made public, or strangers could probe the vehicle directory.
    const canDisprove = isRsu ? bulletins.voiding(id, 0) && !peers.isVoid(id) : kindOf(id) === 'vehicle';
    if (!radio.canBroadcast || this.#recent.get(id) || !canDisprove) return;
    const proof = peers.latestProof(kindOf(id) === 'rsu' ? 'V-0' : id);
    if (!proof || (proof.key && !isRsu) || !this.#allowance.take()) return;
    const turn = { isSaid: false };
    this.#recent.set(id, turn, REFUTATION_INTERVAL[kindOf(id)]);
    radio.timers.after(isRsu ? 0 : radio.someTime(ANSWER_DELAY), () => {
      if (!turn.isSaid)
        radio.tell(kindOf(id) === 'rsu' ? createNudge(proof.head) : createAnnounce(proof.bytes), undefined);
    });
  }

  /** Another device has announced this proof, so a vehicle that was about to announce the same need not. */
  #hear(proof: Uint8Array): void {
    const { radio, peers } = this.#parts;
    const id = provenId(proof);
    const turn = kindOf(radio.self.id) === 'vehicle' ? this.#recent.get(id) : undefined;
    if (turn) turn.isSaid ||= equalBytes(peers.latestProof(id)?.bytes ?? EMPTY, proof);
  }
}
