import type { DeviceId } from '../../../protocol/core/ids.ts';
import type { Emitter } from '../platform/emitter.ts';
import type { Uplink } from '../uplink/uplink.ts';
import { Calls } from './air/calls.ts';
import { Cookies } from './air/cookies.ts';
import { Radio } from './air/radio.ts';
import type { DeviceEvents } from './api/events.ts';
import type { Transport } from './api/transport.ts';
import { Groups } from './group/groups.ts';
import { Initiator } from './key-agreement/initiator.ts';
import { KeyAgreement } from './key-agreement/key-agreement.ts';
import { Location, type LocationOptions } from './key-agreement/location.ts';
import { PrecomputedKeys } from './key-agreement/precomputed-keys.ts';
import { Responder } from './key-agreement/responder.ts';
import { serveProofs } from './key-request/key-request.ts';
import { Refutations } from './legacy/refutations.ts';
import { PseudonymSigner } from './pass/pseudonym-signer.ts';
import { Peers } from './peers/peers.ts';
import { RelayClient } from './relay/client.ts';
import { serveRelay } from './relay/server.ts';
import { Gossip, type GossipOptions } from './revocation/gossip.ts';
import { Sessions } from './session/sessions.ts';
import { type BroadcastOptions, Broadcasts } from './signed/broadcasts.ts';

/** How a device meets its peers. */
export interface RadioOptions extends LocationOptions, GossipOptions, BroadcastOptions {
  /** The link to other devices, which is closed with the device. Without one, it can only enrol and sync. */
  readonly transport?: Transport | undefined;
  /**
   * Whether a vehicle with `pseudonyms` answers when it is called by its ID, which shows anyone that it is there. By
   * default it does while it is in a group, or the application listens for `session` or `message`.
   */
  readonly answersCalls?: boolean | undefined;
}

/**
 * The mechanisms of the radio side that vehicles and RSUs share, built from the bottom up. None of them needs the RTA.
 * After the constructor, `Obu` or `Rsu` adds its own mechanisms and calls `radio.listen()`. `close` comes last.
 */
export class Station {
  readonly radio: Radio;
  readonly calls: Calls;
  readonly peers: Peers;
  readonly relay: RelayClient;
  /** A vehicle has one if it uses pseudonyms. */
  readonly pseudonyms: PseudonymSigner | undefined;
  readonly location: Location;
  readonly sessions: Sessions;
  readonly initiator: Initiator;
  readonly responder: Responder;
  readonly keyAgreement: KeyAgreement;
  readonly groups: Groups;
  readonly broadcasts: Broadcasts;

  constructor(uplink: Uplink, events: Emitter<DeviceEvents>, options: RadioOptions) {
    const { settings, mirror, bulletins, wallet, standing } = uplink;
    const radio = new Radio(uplink, settings.clock, events, options.transport);
    const calls = new Calls(radio);
    const isInUse = (id: DeviceId): boolean => sessions.with(id).length > 0 || groups.hasMember(id);
    const peers = new Peers({ radio, mirror, bulletins, standing, settings, isInUse });
    const relay = new RelayClient(radio, calls, uplink.kind === 'vehicle' ? mirror : undefined);
    const cookies = new Cookies(radio);
    serveRelay(radio, cookies, mirror.relay);
    const pseudonyms = wallet && new PseudonymSigner(radio, wallet);
    pseudonyms?.events.on('change', () => calls.forgetCookies());

    const location = new Location(uplink.id, options);
    const exchange = { radio, peers, standing, relay, location, precomputed: new PrecomputedKeys(radio) };
    const expectsCalls = (): boolean => groups.size > 0 || events.has('session') || events.has('message');
    const isCallable = (): boolean => !pseudonyms || (options.answersCalls ?? expectsCalls());
    const initiator = new Initiator({ ...exchange, calls });
    const responder = new Responder({ ...exchange, cookies, isCallable });
    const sessions: Sessions = new Sessions(radio, peers, standing);
    const keyAgreement = new KeyAgreement({ radio, location, initiator, responder, sessions });
    serveProofs({ sessions, peers, relay, bulletins });
    const groups: Groups = new Groups({ radio, peers, standing, bulletins, sessions, keyAgreement });

    const gossip = new Gossip({ radio, relay, bulletins, sessions, pseudonyms }, options);
    const broadcasts = new Broadcasts({ radio, peers, standing, relay, bulletins, pseudonyms }, options);
    broadcasts.events.on('sent', () => gossip.noteBroadcast());
    if (gossip.passesOn && !pseudonyms) new Refutations({ radio, peers, bulletins, broadcasts });

    uplink.keyReplacement.events.on('ending', () => this.#endAll());
    [this.radio, this.calls, this.peers, this.relay] = [radio, calls, peers, relay];
    [this.location, this.initiator, this.responder, this.keyAgreement] = [location, initiator, responder, keyAgreement];
    [this.sessions, this.groups, this.broadcasts, this.pseudonyms] = [sessions, groups, broadcasts, pseudonyms];
  }

  /** Whether a new key would end a session or a group. */
  get isBusy(): boolean {
    return this.sessions.size + this.groups.size > 0;
  }

  /** Ends groups, sessions and calls while their last frames can still be sent, and then closes the transport. */
  close(): Promise<void> {
    this.#endAll();
    this.calls.close();
    return this.radio.close();
  }

  #endAll(): void {
    this.groups.leaveAll();
    this.sessions.reset();
  }
}
