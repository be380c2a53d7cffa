import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { compareHeads } from '../../../../protocol/directory/head.ts';
import { decodeProof, type KeyProof } from '../../../../protocol/directory/proof.ts';
import {
  consumeKeyAnswer,
  consumeKeyRequest,
  createKeyAnswer,
  createKeyRequest,
} from '../../../../protocol/key-agreement/purposes.ts';
import type { Bulletins } from '../../uplink/bulletins/bulletins.ts';
import type { Mirror } from '../../uplink/directory/mirror.ts';
import { codeOf } from '../air/radio.ts';
import type { Address } from '../api/transport.ts';
import type { Dial, Initiator } from '../key-agreement/initiator.ts';
import type { Responder } from '../key-agreement/responder.ts';
import type { Peers } from '../peers/peers.ts';
import type { RelayClient } from '../relay/client.ts';
import type { Sessions } from '../session/sessions.ts';

// The Public Key Request of paper §IV-B: the four-message exchange, with a key proof as its answer.

/** Asks an RSU what the directory says of `id`, checks the answer against the root, and keeps it. */
export async function requestKey(
  { initiator, peers, relay }: { initiator: Initiator; peers: Peers; relay: RelayClient },
  id: DeviceId,
  dial: Pick<Dial, 'address' | 'timeout' | 'isAppeal'>,
): Promise<KeyProof> {
  const request = (): Uint8Array => createKeyRequest(id);
  const accepted = await initiator.dial({ ...dial, wanted: undefined, purpose: 'key-request', request });
  accepted.response.keys.wipe();
  const proof = consumeKeyAnswer(accepted.answer, accepted.opening.challenge.responder);
  return withCertificate(relay, accepted.address, () => peers.keep(proof, id));
}

/** Lets an RSU answer key requests from its directories. */
export function serveKeyRequests(responder: Responder, mirror: Mirror): void {
  responder.serve('key-request', ({ response }, confirm) => {
    confirm(createKeyAnswer(mirror.proof(consumeKeyRequest(response.introduction.request))));
  });
}

/** Lets a device take the key proofs and bulletin pages that a peer sends it in a session. */
export function serveProofs(parts: {
  sessions: Sessions;
  peers: Peers;
  relay: RelayClient;
  bulletins: Bulletins;
}): void {
  const { sessions, peers, relay, bulletins } = parts;
  sessions.serve('key-proof', async ({ address }, { body, acknowledge }) => {
    // Whichever side has the newer proof, both end up with it.
    const { id, head } = decodeProof(body);
    const own = peers.latestProof(id);
    if (own && compareHeads(own.head, head) > 0) acknowledge(own.bytes);
    else await withCertificate(relay, address, () => peers.overhear(body));
  });
  sessions.serve('bulletin', ({ address }, { body }) =>
    withCertificate(relay, address, () => void bulletins.take(body)),
  );
}

/** Runs `check` on what an authenticated peer has sent. If that names a new online key, the peer supplies the certificate. */
async function withCertificate<Result>(relay: RelayClient, address: Address, check: () => Result): Promise<Result> {
  try {
    return check();
  } catch (error) {
    if (codeOf(error) !== 'unknown-signer') throw error;
    await relay.catchUp(address);
    return check();
  }
}
