import type { PoolChoice } from '../key-derivation/choice.ts';
import { poolLifetime } from '../key-derivation/lifetime.ts';
import type { Contribution } from '../key-derivation/pool.ts';
import { KeyPool } from '../key-derivation/pool.ts';
import type { Party } from '../parties/party.ts';
import type { Agreement } from '../session/agreement.ts';
import type { Role } from '../session/channel.ts';
import { Channel } from '../session/channel.ts';
import type { Response } from './exchange.ts';
import type { Opening } from './transcript.ts';

/** An exchange that the responder accepted. The caller wipes `response.keys` when it has what it needs. */
export interface Accepted {
  /** Where the responder answered from. */
  readonly address: string;
  readonly peerKey: Uint8Array;
  readonly opening: Opening;
  readonly response: Response;
  /** All of message 4's plaintext, from its status on. */
  readonly answer: Uint8Array;
}

/** The same pool on either side, from the exchange and what the responder added in its answer. It starts at `elapsed`. */
export function agreementOf(
  self: Party,
  role: Role,
  { address, peerKey, opening, response, answer }: Accepted,
  choice: PoolChoice,
  responder: Contribution,
  elapsed: number,
): Agreement {
  const { challenge, parameters } = opening;
  const { introduction, statement, keys } = response;
  const pool = new KeyPool(
    {
      authority: self.authority,
      secret: keys.sessionSecret(statement, answer),
      parameters,
      choice,
      initiatorId: introduction.initiator,
      initiator: introduction,
      responder,
    },
    self.crypto,
  );
  const [id, peerPlace, localTag, remoteTag] =
    role === 'initiator'
      ? [challenge.responder, responder.place, challenge.initiatorTag, challenge.responderTag]
      : [introduction.initiator, introduction.place, challenge.responderTag, challenge.initiatorTag];
  const channel = new Channel(self.crypto, pool, role, remoteTag);
  const origin = { statement, signature: response.signature };
  const expires = elapsed + poolLifetime(pool.size).most;
  return {
    channel,
    localTag,
    remoteTag,
    address,
    peer: { id, key: peerKey },
    peerPlace,
    vouchers: [],
    origin,
    expires,
  };
}
