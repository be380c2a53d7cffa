import { decode, EMPTY, Writer } from '../../../../protocol/bytes.ts';
import { signAs, verifyFrom } from '../../../../protocol/crypto/schnorr.ts';
import { SakmpError } from '../../../../protocol/errors.ts';
import { SIGNATURE_BYTES } from '../../../../protocol/limits.ts';
import { type Payload, payloadBytes, withPayload } from '../../../../protocol/frames/payload.ts';
import type { Identity } from '../air/radio.ts';
import { MAX_BODY_BYTES } from '../../../../protocol/session/channel.ts';
import type { Envelope, LiveSession, SessionHost } from './live-session.ts';
import type { Receipt, SendOptions } from './session.ts';
import type { Sessions } from './sessions.ts';
import { type Attestation, encodeAttestation, encodeEvidence } from '../../../../protocol/signed/evidence.ts';

// Non-repudiation (paper §V-A): a sealed message whose sender, receiver or both sign it.

const SIGNED = 1;
const WANTS_SIGNED_RECEIPT = 2;

type Claim = Omit<Attestation, 'kind'>;

function claimOf(
  { agreement, keyId, time }: Envelope,
  parties: Pick<Claim, 'sender' | 'recipient'>,
  payload: Uint8Array,
): Claim {
  return { ...parties, pool: agreement.channel.pool.name(), keyId, time, payload };
}

async function attest({ keystore, authority }: Identity, attestation: Attestation): Promise<Uint8Array> {
  return (await signAs(keystore, 'evidence', authority, encodeAttestation(attestation))).signature;
}

/** Checks the peer's signature, and bundles it with the proof of the peer's key. */
function collect(
  { radio, peers }: SessionHost,
  session: LiveSession,
  attestation: Attestation,
  signature: Uint8Array,
): Uint8Array {
  const { crypto, authority } = radio.self;
  const { peer } = session.agreement;
  const signed = encodeAttestation(attestation);
  if (!verifyFrom(crypto, peer.key, 'evidence', authority, signed, signature)) {
    throw new SakmpError('bad-signature', `The signature of ${peer.id} on a message or receipt is wrong.`);
  }
  return encodeEvidence(peers.certificate.bytes, peers.proofOf(peer.id), signed, signature);
}

/** Sends a message with a signature, for a signed receipt, or both. */
export async function sendAttested(
  host: SessionHost,
  session: LiveSession,
  text: Payload,
  { sign, signedReceipt }: SendOptions,
): Promise<Receipt> {
  const { self } = host.radio;
  const payload = payloadBytes(text, MAX_BODY_BYTES - 1 - SIGNATURE_BYTES);
  let claim: Claim | undefined;
  const answer = await session.request('attested', async (envelope) => {
    claim = claimOf(envelope, { sender: self.id, recipient: session.peer }, payload);
    const writer = new Writer().u8((sign ? SIGNED : 0) | (signedReceipt ? WANTS_SIGNED_RECEIPT : 0));
    return writer
      .bytes(sign ? await attest(self, { ...claim, kind: 'sent' }) : EMPTY)
      .bytes(payload)
      .finish();
  });
  return signedReceipt && claim
    ? { evidence: collect(host, session, { ...claim, kind: 'received' }, answer.rest()) }
    : {};
}

/** Lets a device take such messages. One with a wrong signature is refused, not delivered. */
export function serveAttested(sessions: Sessions): void {
  const { self, events } = sessions.radio;
  sessions.serve('attested', async (session, message) => {
    const { flags, signature, payload } = decode(message.body, 'signed message', (reader) => {
      const flags = reader.u8();
      if (flags < 1 || flags > SIGNED + WANTS_SIGNED_RECEIPT) reader.fail('its flags are unknown');
      return { flags, signature: flags & SIGNED ? reader.bytes(SIGNATURE_BYTES) : undefined, payload: reader.rest() };
    });
    const claim = claimOf(message, { sender: session.peer, recipient: self.id }, payload);
    const evidence = signature && collect(sessions, session, { ...claim, kind: 'sent' }, signature);
    const receipt = flags & WANTS_SIGNED_RECEIPT ? await attest(self, { ...claim, kind: 'received' }) : EMPTY;
    // The peer may have been revoked while the keystore was signing.
    if (!session.isOpen) return;
    message.acknowledge(receipt);
    events.emit('message', withPayload({ from: session.peer, session, time: message.time, evidence }, payload));
  });
}
