import type { Bulletins } from '../uplink/bulletins/bulletins.ts';
import type { Calls } from './air/calls.ts';
import type { Radio } from './air/radio.ts';
import type { Initiator } from './key-agreement/initiator.ts';
import type { Location } from './key-agreement/location.ts';
import type { Responder } from './key-agreement/responder.ts';
import type { PseudonymSigner } from './pass/pseudonym-signer.ts';
import type { Peers } from './peers/peers.ts';
import type { RelayClient } from './relay/client.ts';
import type { Sessions } from './session/sessions.ts';

/** The parts of the radio side that vehicles and RSUs share. None of them needs the RTA. */
export interface Station {
  readonly radio: Radio;
  readonly calls: Calls;
  readonly peers: Peers;
  readonly bulletins: Bulletins;
  /** Present on a vehicle that uses pseudonyms. */
  readonly pseudonyms: PseudonymSigner | undefined;
  readonly location: Location;
  readonly relay: RelayClient;
  readonly initiator: Initiator;
  readonly responder: Responder;
  readonly sessions: Sessions;
}
