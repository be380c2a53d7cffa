import type { Reader } from '../../../../protocol/core/bytes.ts';
import { EMPTY } from '../../../../protocol/core/bytes.ts';
import type { Payload } from '../../../../protocol/frames/payload.ts';
import { payloadBytes, withPayload } from '../../../../protocol/frames/payload.ts';
import type { Agreement } from '../../../../protocol/session/agreement.ts';
import type { Content } from '../../../../protocol/session/channel.ts';
import {
  attest,
  decodeAttested,
  demandAttested,
  encodeAttested,
  MAX_ATTESTED_BYTES,
} from '../../../../protocol/signed/attested.ts';
import type { Attestation } from '../../../../protocol/signed/evidence.ts';
import { encodeAttestation, encodeEvidence } from '../../../../protocol/signed/evidence.ts';
import type { Radio } from '../air/radio.ts';
import type { Receipt, SendOptions, Session } from '../api/session.ts';
import type { Peers } from '../peers/peers.ts';
import type { Envelope, Incoming } from './envelope.ts';

// Messages and receipts that are signed, and the evidence that they leave.

/** What signing and checking need of a device. */
interface Witnessing {
  readonly radio: Radio;
  readonly peers: Peers;
}

/** What they need of a session. */
interface Carrier extends Session {
  readonly agreement: Agreement;
  request(content: Content, body: (envelope: Envelope) => Promise<Uint8Array>): Promise<Reader>;
}

type Claim = Omit<Attestation, 'kind'>;

function claimOf(
  { agreement, keyId, time }: Envelope,
  parties: Pick<Claim, 'sender' | 'recipient'>,
  payload: Uint8Array,
): Claim {
  return { ...parties, pool: agreement.channel.pool.name(), keyId, time, payload };
}

/** Checks the peer's signature, and bundles it with the proof of the peer's key. */
function collect(
  { radio, peers }: Witnessing,
  session: Carrier,
  attestation: Attestation,
  signature: Uint8Array,
): Uint8Array {
  const { peer } = session.agreement;
  demandAttested(radio.self, peer, attestation, signature);
  return encodeEvidence(peers.certificate.bytes, peers.proofOf(peer.id), encodeAttestation(attestation), signature);
}

/** Sends a message with a signature, for a signed receipt, or both. */
export async function sendAttested(
  host: Witnessing,
  session: Carrier,
  text: Payload,
  { sign, signedReceipt }: SendOptions,
): Promise<Receipt> {
  const { self } = host.radio;
  const payload = payloadBytes(text, MAX_ATTESTED_BYTES);
  let claim: Claim | undefined;
  const answer = await session.request('attested', async (envelope) => {
    claim = claimOf(envelope, { sender: self.id, recipient: session.peer }, payload);
    const signature = sign ? await attest(self, { ...claim, kind: 'sent' }) : undefined;
    return encodeAttested({ signature, wantsSignedReceipt: !!signedReceipt, payload });
  });
  return signedReceipt && claim
    ? { evidence: collect(host, session, { ...claim, kind: 'received' }, answer.rest()) }
    : {};
}

/** Takes such a message. One with a wrong signature is refused, not delivered. */
export async function takeAttested(host: Witnessing, session: Carrier, message: Incoming): Promise<void> {
  const { self, events } = host.radio;
  const { signature, wantsSignedReceipt, payload } = decodeAttested(message.body);
  const claim = claimOf(message, { sender: session.peer, recipient: self.id }, payload);
  const evidence = signature && collect(host, session, { ...claim, kind: 'sent' }, signature);
  const receipt = wantsSignedReceipt ? await attest(self, { ...claim, kind: 'received' }) : EMPTY;
  // The peer may have been revoked while the keystore was signing.
  if (!session.isOpen) return;
  message.acknowledge(receipt);
  events.emit('message', withPayload({ from: session.peer, session, time: message.time, evidence }, payload));
}
