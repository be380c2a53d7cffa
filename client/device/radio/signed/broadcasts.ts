import type { ErrorCode } from '../../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { kindOf } from '../../../../protocol/core/ids.ts';
import type { Payload } from '../../../../protocol/frames/payload.ts';
import { payloadBytes, withPayload } from '../../../../protocol/frames/payload.ts';
import type { Pseudonym } from '../../../../protocol/pass/names.ts';
import { pseudonymOf } from '../../../../protocol/pass/names.ts';
import { decodePassBroadcast, isPassBroadcastFrom, MAX_PASS_PAYLOAD_BYTES } from '../../../../protocol/pass/pass.ts';
import type { BroadcastContent } from '../../../../protocol/signed/broadcast.ts';
import {
  consumeAnnounce,
  createAnnounce,
  createBroadcast,
  decodeBroadcast,
  isBroadcastFrom,
  MAX_BROADCAST_BYTES,
} from '../../../../protocol/signed/broadcast.ts';
import { Emitter } from '../../platform/emitter.ts';
import type { Bulletins } from '../../uplink/bulletins/bulletins.ts';
import type { StandingMonitor } from '../../uplink/sync/standing-monitor.ts';
import type { Radio } from '../air/radio.ts';
import { codeOf } from '../air/radio.ts';
import { Triage } from '../air/triage.ts';
import type { Address } from '../api/transport.ts';
import { CHECKING_TIME } from '../limits.ts';
import { KnownPasses } from '../pass/known-passes.ts';
import type { PseudonymSigner } from '../pass/pseudonym-signer.ts';
import type { Peers } from '../peers/peers.ts';
import type { RelayClient } from '../relay/client.ts';
import { Announcer } from './announcer.ts';
import { SeenBroadcasts } from './seen.ts';

/** A broadcast whose signature has not been checked. Anyone may have made up all of it. */
export interface UnverifiedBroadcast {
  /** It has one of these two. */
  readonly claimedSender?: DeviceId;
  readonly claimedPseudonym?: Pseudonym;
  readonly unverifiedPayload: Uint8Array;
  readonly address: Address;
}

/** Which broadcasts a device checks. */
export interface BroadcastOptions {
  /** Sees each broadcast before its signature is paid for. Those for which it gives false are dropped. */
  readonly screen?: ((broadcast: UnverifiedBroadcast) => boolean) | undefined;
}

/** What {@link Broadcasts} works with. */
interface BroadcastParts {
  readonly radio: Radio;
  readonly peers: Peers;
  readonly standing: StandingMonitor;
  readonly relay: RelayClient;
  readonly bulletins: Bulletins;
  readonly pseudonyms: PseudonymSigner | undefined;
}

interface BroadcastsEvents {
  /** This device has broadcast. */
  sent: undefined;
  /** Another device has announced this key proof, which was taken. */
  announced: { readonly proof: Uint8Array };
  /** A broadcast in the name of `id` was refused, because its key is revoked or is not the one held. */
  'key-refused': { readonly id: DeviceId };
}

/** Signed messages to everyone in range, with no certificate in them (paper §VI-A). */
export class Broadcasts {
  readonly events = new Emitter<BroadcastsEvents>();
  readonly #parts: BroadcastParts;
  readonly #screen: BroadcastOptions['screen'];
  readonly #seen: SeenBroadcasts;
  readonly #announcer: Announcer;
  readonly #triage: Triage;
  readonly #passes: KnownPasses;
  #lastTime = 0;

  constructor(parts: BroadcastParts, { screen }: BroadcastOptions) {
    this.#parts = parts;
    this.#screen = screen;
    const { radio } = parts;
    this.#seen = new SeenBroadcasts(radio);
    this.#announcer = new Announcer(radio.timers);
    this.#triage = new Triage(radio, CHECKING_TIME, (shed) => radio.events.emit('overload', { shed }));
    radio.onFrame('broadcast', (frame, from) => this.#take(frame, from));
    this.#passes = new KnownPasses(parts);
    radio.onFrame('pass-broadcast', (frame, from) => this.#takeUnderPass(frame, from));
    radio.onFrame('announce', (frame, from) => this.#takeAnnounce(consumeAnnounce(frame), from));
  }

  async send(text: Payload): Promise<void> {
    const { radio, standing, pseudonyms } = this.#parts;
    const payload = payloadBytes(text, pseudonyms ? MAX_PASS_PAYLOAD_BYTES : MAX_BROADCAST_BYTES);
    standing.demandInService();
    await radio.broadcast(await (pseudonyms ? pseudonyms.sign(payload) : this.#signNamed(payload)));
    this.events.emit('sent', undefined);
  }

  async #signNamed(payload: Uint8Array): Promise<Uint8Array> {
    const { radio, peers } = this.#parts;
    const { id } = radio.self;
    const now = radio.now();
    const time = this.#lastTime >= now && radio.isFresh(this.#lastTime) ? this.#lastTime + 1 : now;
    this.#lastTime = time;
    const proof = kindOf(id) === 'vehicle' ? peers.proofOf(id) : undefined;
    if (proof && this.#announcer.isDue(proof)) await radio.broadcast(createAnnounce(proof));
    return createBroadcast(radio.self, time, payload);
  }

  #takeAnnounce(proof: Uint8Array, from: Address): ErrorCode | undefined {
    try {
      this.#parts.peers.overhear(proof);
      this.events.emit('announced', { proof });
      return undefined;
    } catch (error) {
      const code = codeOf(error);
      if (code === 'unknown-signer') this.#parts.relay.probeStranger(from);
      return code;
    }
  }

  #take(frame: Uint8Array, address: Address): ErrorCode | undefined {
    const said = decodeBroadcast(frame);
    const { from, time, payload } = said;
    if (from === this.#parts.radio.self.id) return undefined;
    const refusal = this.#seen.refusal(from, time);
    if (refusal) return refusal;
    if (kindOf(from) === 'vehicle') this.#announcer.hear(from);
    // A copy, so that what is checked and delivered is what was sent.
    if (this.#screen?.({ claimedSender: from, unverifiedPayload: payload.slice(), address }) === false)
      return undefined;
    return this.#triage.admit(address, () => this.#check(frame, said, address));
  }

  #takeUnderPass(frame: Uint8Array, address: Address): ErrorCode | undefined {
    const { radio, relay, pseudonyms } = this.#parts;
    const { pass, time, payload } = decodePassBroadcast(frame);
    const pseudonym = pseudonymOf(pass.tag);
    if (pseudonym === pseudonyms?.pseudonym) return undefined;
    const early = this.#seen.refusal(pseudonym, time);
    if (early) return early;
    this.#announcer.hear(pseudonym);
    if (this.#screen?.({ claimedPseudonym: pseudonym, unverifiedPayload: payload.slice(), address }) === false)
      return undefined;
    return this.#triage.admit(address, () => {
      const refusal = this.#seen.refusal(pseudonym, time) ?? this.#passes.refusal(pass, pseudonym, time);
      if (refusal === 'unknown-signer') relay.probeStranger(address);
      if (refusal) return refusal;
      if (!isPassBroadcastFrom(radio.self, frame, pass)) return 'bad-signature';
      if (!this.#seen.add(pseudonym, time)) return 'busy';
      radio.events.emit('pseudonymous-broadcast', withPayload({ pseudonym, address, time, evidence: frame }, payload));
      return undefined;
    });
  }

  #check(frame: Uint8Array, { from, time, payload }: BroadcastContent, address: Address): ErrorCode | undefined {
    const { radio, peers, relay } = this.#parts;
    const key = peers.findKey(from);
    const refusal =
      this.#seen.refusal(from, time) ??
      (typeof key === 'string' ? key : isBroadcastFrom(radio.self, frame, key) ? undefined : 'bad-signature');
    if (refusal === 'peer-revoked' || refusal === 'bad-signature') {
      this.events.emit('key-refused', { id: from });
      // An RSU announces no proof. If it has a new key, its directory says so.
      if (kindOf(from) === 'rsu' && (refusal === 'bad-signature' || peers.isVoid(from))) relay.probeStranger(address);
    }
    if (refusal) return refusal;
    if (!this.#seen.add(from, time)) return 'busy';
    radio.events.emit('broadcast', withPayload({ from, address, time }, payload));
    return undefined;
  }
}
