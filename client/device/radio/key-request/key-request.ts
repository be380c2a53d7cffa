import type { DeviceId } from '../../../../protocol/core/ids.ts';
import type { KeyProof } from '../../../../protocol/directory/proof.ts';
import {
  consumeKeyAnswer,
  consumeKeyRequest,
  createKeyAnswer,
  createKeyRequest,
} from '../../../../protocol/key-agreement/purposes.ts';
import type { Mirror } from '../../uplink/directory/mirror.ts';
import { codeOf } from '../air/radio.ts';
import type { Address } from '../api/transport.ts';
import type { Responder } from '../key-agreement/responder.ts';
import type { RelayClient } from '../relay/client.ts';
import type { Station } from '../station.ts';

// The Public Key Request of paper §IV-B: the four-message exchange, with a key proof as its answer.

/** Asks the RSU at `address` what the directory says of `id`, checks the answer against the root, and keeps it. */
export async function requestKey(
  { initiator, peers, relay }: Station,
  id: DeviceId,
  address: Address,
  timeout?: number,
  isAppeal = false,
): Promise<KeyProof> {
  const request = (): Uint8Array => createKeyRequest(id);
  const accepted = await initiator.dial({
    address,
    wanted: undefined,
    purpose: 'key-request',
    timeout,
    request,
    isAppeal,
  });
  accepted.response.keys.wipe();
  const proof = consumeKeyAnswer(accepted.answer, accepted.opening.challenge.responder);
  return withCertificate(relay, accepted.address, () => peers.keep(proof, id));
}

/** Runs `check` on a proof from an authenticated peer, who also supplies the certificate if its online key is new. */
export async function withCertificate<Result>(
  relay: RelayClient,
  address: Address,
  check: () => Result,
): Promise<Result> {
  try {
    return check();
  } catch (error) {
    if (codeOf(error) !== 'unknown-signer') throw error;
    await relay.catchUp(address);
    return check();
  }
}

/** Lets an RSU answer key requests from its directories. */
export function serveKeyRequests(responder: Responder, mirror: Mirror): void {
  responder.serve('key-request', ({ response }, confirm) => {
    confirm(createKeyAnswer(mirror.proof(consumeKeyRequest(response.introduction.request))));
  });
}
