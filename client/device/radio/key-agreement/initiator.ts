import { EMPTY, Reader } from '../../../../protocol/core/bytes.ts';
import { demandPositive, type ErrorCode, SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, kindOf } from '../../../../protocol/core/ids.ts';
import { NONCE_BYTES } from '../../../../protocol/core/limits.ts';
import { demandAccepted } from '../../../../protocol/frames/status.ts';
import { consumeChallenge, consumeConfirm, createResponse } from '../../../../protocol/key-agreement/exchange.ts';
import { createHello, type Purpose } from '../../../../protocol/key-agreement/messages.ts';
import type { Accepted } from '../../../../protocol/key-agreement/outcome.ts';
import type { Parameters } from '../../../../protocol/setup/parameters.ts';
import type { StandingMonitor } from '../../uplink/sync/standing-monitor.ts';
import { type Calls, noAnswer } from '../air/calls.ts';
import { codeOf, type Radio } from '../air/radio.ts';
import type { Address } from '../api/transport.ts';
import { CALL_TIMEOUT, EXCHANGE_ROUND, MAX_RETRANSMIT } from '../limits.ts';
import type { Peers } from '../peers/peers.ts';
import type { RelayClient } from '../relay/client.ts';
import type { Location } from './location.ts';
import type { PrecomputedKeys } from './precomputed-keys.ts';

/** An exchange to run. */
export interface Dial {
  readonly address: Address;
  /** Undefined calls any RSU. */
  readonly wanted: DeviceId | undefined;
  readonly purpose: Purpose;
  readonly timeout?: number | undefined;
  /** Lets a vehicle that is out of service call all the same, to ask whether it still is. */
  readonly isAppeal?: boolean;
  /** The request, once the responder has picked the parameters. */
  request(parameters: Parameters): Uint8Array;
}

/** What an initiator works with. */
export interface InitiatorParts {
  readonly radio: Radio;
  readonly calls: Calls;
  readonly peers: Peers;
  readonly standing: StandingMonitor;
  readonly location: Location;
  readonly precomputed: PrecomputedKeys;
  readonly relay: RelayClient;
}

/** Causes that a newer directory or newer parameters, which the responder can relay, may remove. */
const MAY_BE_BEHIND: readonly ErrorCode[] = ['peer-unknown', 'peer-revoked', 'bad-signature', 'no-common-parameters'];

/** Runs the four-message exchange from the initiator's side, starting again when a round stalls. */
export class Initiator {
  readonly #parts: InitiatorParts;

  constructor(parts: InitiatorParts) {
    this.#parts = parts;
  }

  async dial(dial: Dial): Promise<Accepted> {
    const { radio, relay } = this.#parts;
    const { timers } = radio;
    const { timeout = CALL_TIMEOUT } = dial;
    demandPositive('timeout', timeout);
    const deadline = timers.elapsed() + timeout;
    await this.#prepare(dial, timeout);
    let isProbing = false;
    const onBehind = (from: Address): void => {
      if (isProbing) return;
      isProbing = true;
      radio.background(relay.probe(from).finally(() => (isProbing = false)));
    };
    let cause: SakmpError | undefined;
    while (timers.elapsed() < deadline) {
      try {
        return await this.#round(dial, Math.min(EXCHANGE_ROUND, deadline - timers.elapsed()), onBehind);
      } catch (error) {
        const code = codeOf(error);
        if (code === 'timeout') {
          const refused = (error as SakmpError).cause;
          if (refused instanceof SakmpError) cause = refused;
        } else if (code === 'unknown-signer') {
          // The responder is fetching the certificate from this device.
          cause = error as SakmpError;
          await radio.pause(MAX_RETRANSMIT);
        } else {
          throw error;
        }
      }
    }
    throw cause ?? noAnswer(dial.address);
  }

  /** Fails at once on what no answer could change, and first asks the peer for a directory that is too old. */
  async #prepare({ address, wanted, isAppeal }: Dial, timeout: number): Promise<void> {
    const { radio, peers, standing, relay } = this.#parts;
    radio.demandOn();
    if (!isAppeal) standing.demandInService();
    if (wanted && kindOf(wanted) === 'vehicle') {
      peers.keyOf(wanted);
    } else if (!peers.hasFreshRsuDirectory()) {
      // A download that outlasts the call goes on, for the next call.
      await radio.pause(timeout, relay.catchUp(address));
      radio.demandOn();
      peers.demandFreshRsuDirectory();
    }
  }

  async #round(dial: Dial, timeout: number, onBehind: (from: Address) => void): Promise<Accepted> {
    const { radio, calls, peers, location, precomputed } = this.#parts;
    const { self } = radio;
    const sets = peers.parameters();
    const tag = calls.newTag();
    const epochs = sets.map(({ epoch }) => epoch);
    const hello = createHello({
      tag,
      purpose: dial.purpose,
      wanted: dial.wanted,
      nonce: self.random(NONCE_BYTES),
      epochs,
    });

    const { opening, peerKey, address } = await calls.call({
      address: dial.address,
      tag,
      frame: hello.core,
      echoesCookie: true,
      answer: 'challenge',
      timeout,
      accept: (frame, from) => {
        try {
          const { opening, peerKey } = consumeChallenge(self, hello, frame, sets, (id) => peers.keyOf(id));
          return { opening, peerKey, address: from };
        } catch (error) {
          if (MAY_BE_BEHIND.includes(codeOf(error))) onBehind(from);
          throw error;
        }
      },
    });

    const { responder } = opening.challenge;
    const signing = createResponse(self, opening, precomputed.take(), {
      initiator: self.id,
      nonce: self.random(NONCE_BYTES),
      time: radio.now(),
      place: location.here(),
      request: dial.request(opening.parameters),
      keyProof: kindOf(self.id) === 'vehicle' && kindOf(responder) === 'vehicle' ? peers.proofOf(self.id) : EMPTY,
    });
    const response = await radio.awaitKeystore(signing, CALL_TIMEOUT);
    try {
      const accept = (frame: Uint8Array): Uint8Array => consumeConfirm(response, frame);
      const answer = await calls.call({ address, tag, frame: response.frame, answer: 'confirm', timeout, accept });
      demandAccepted(new Reader(answer, 'confirmation'), responder);
      return { address, peerKey, opening, response, answer };
    } catch (error) {
      response.keys.wipe();
      throw error;
    }
  }
}
