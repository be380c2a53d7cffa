import { compareHeads } from '../../../protocol/directory/head.ts';
import { decodeProof } from '../../../protocol/directory/proof.ts';
import type { Emitter } from '../platform/emitter.ts';
import type { Uplink } from '../uplink/uplink.ts';
import { Calls } from './air/calls.ts';
import { Cookies } from './air/cookies.ts';
import { Radio } from './air/radio.ts';
import type { DeviceEvents } from './api/events.ts';
import type { Transport } from './api/transport.ts';
import { Initiator } from './key-agreement/initiator.ts';
import { serveSessions } from './key-agreement/key-agreement.ts';
import { Location, type LocationOptions } from './key-agreement/location.ts';
import { PrecomputedKeys } from './key-agreement/precomputed-keys.ts';
import { Responder } from './key-agreement/responder.ts';
import { withCertificate } from './key-request/key-request.ts';
import { PseudonymSigner } from './pass/pseudonym-signer.ts';
import { Peers } from './peers/peers.ts';
import { RelayClient } from './relay/client.ts';
import { serveRelay } from './relay/server.ts';
import type { GossipOptions } from './revocation/gossip.ts';
import { Sessions } from './session/sessions.ts';
import type { BroadcastOptions } from './signed/broadcasts.ts';
import type { Station } from './station.ts';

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

/** Wires the parts together. No frame is taken before `radio.listen()`. */
export function assembleStation(uplink: Uplink, events: Emitter<DeviceEvents>, options: RadioOptions): Station {
  const radio = new Radio(uplink, uplink.clock, events, options.transport);
  const calls = new Calls(radio);
  const peers = new Peers(radio, uplink);
  const relay = new RelayClient(radio, calls, uplink.kind === 'vehicle' ? uplink.mirror : undefined);
  const cookies = new Cookies(radio);
  const pseudonyms = uplink.wallet && new PseudonymSigner(radio, uplink.wallet);
  pseudonyms?.onChange.push(() => calls.forgetCookies());
  const parts = {
    radio,
    bulletins: uplink.bulletins,
    pseudonyms,
    calls,
    peers,
    relay,
    cookies,
    location: new Location(uplink.id, options),
    precomputed: new PrecomputedKeys(radio),
  };
  const sessions = new Sessions(radio, peers);
  const station = { ...parts, sessions, initiator: new Initiator(parts), responder: new Responder(parts) };

  serveSessions(station);
  sessions.serve('key-proof', async ({ address }, { body, acknowledge }) => {
    // Whichever side has the newer proof, both end up with it.
    const { id, head } = decodeProof(body);
    const own = peers.latestProof(id);
    if (own && compareHeads(own.head, head) > 0) acknowledge(own.bytes);
    else await withCertificate(relay, address, () => peers.overhear(body));
  });
  sessions.serve('bulletin', ({ address }, { body }) =>
    withCertificate(relay, address, () => void uplink.bulletins.take(body)),
  );
  serveRelay(radio, cookies, uplink.mirror.relay);
  // A key proof names its online key by hash. The peer that showed it can supply the certificate.
  station.responder.onRefused.push((code, _, address) => {
    if (code === 'unknown-signer') relay.probeStranger(address);
  });
  return station;
}
