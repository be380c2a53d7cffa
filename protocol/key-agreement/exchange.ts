import { equalBytes } from '@noble/curves/utils.js';
import { concatBytes } from '@noble/hashes/utils.js';
import { Writer } from '../core/bytes.ts';
import { SakmpError } from '../core/errors.ts';
import { type DeviceId, kindOf } from '../core/ids.ts';
import { KEY_BYTES, NONCE_BYTES, SIGNATURE_BYTES } from '../core/limits.ts';
import type { CurveSecret } from '../crypto/provider.ts';
import { signAs, verifyFrom } from '../crypto/schnorr.ts';
import { startFrame, TAGGED_BYTES } from '../frames/frame.ts';
import type { Party } from '../parties/party.ts';
import { encodeStatement, type Statement } from '../parties/statement.ts';
import type { Parameters } from '../setup/parameters.ts';
import {
  decodeChallenge,
  decodeIntroduction,
  encodeChallenge,
  encodeIntroduction,
  type Hello,
  type Introduction,
  PROOF_BYTES,
} from './messages.ts';
import { ExchangeKeys, type Opening, openingHash, proofOfVerification } from './transcript.ts';

// The four messages as create and consume pairs. Nothing here keeps state or does I/O.

const PROOF_END = TAGGED_BYTES + PROOF_BYTES;

/** Message 3 as either side holds it. */
export interface Response {
  readonly introduction: Introduction;
  readonly statement: Statement;
  readonly signature: Uint8Array;
  readonly proof: Uint8Array;
  readonly keys: ExchangeKeys;
}

function forged(what: string): SakmpError {
  return new SakmpError('message-forged', `This ${what} was altered on the way, or belongs to another exchange.`);
}

function exchangeKeys(self: Party, opening: Opening, ephemeralI: Uint8Array, shared?: Uint8Array): ExchangeKeys {
  if (!shared) throw new SakmpError('invalid-key', "The peer's ephemeral key is not a point on P-256.");
  return new ExchangeKeys(self.authority, self.crypto, opening, ephemeralI, shared);
}

function statementOf(opening: Opening, { initiator, time, place }: Introduction, transcript: Uint8Array): Statement {
  return { initiator, responder: opening.challenge.responder, time, place, transcript };
}

/** Message 2. With no epoch in common it names the responder's newest, which tells the initiator to sync. */
export async function createChallenge(
  self: Party,
  hello: Hello,
  sets: readonly Parameters[],
  responderTag: number,
  ephemeral: Uint8Array,
): Promise<{ frame: Uint8Array; opening: Opening }> {
  const parameters = sets.find(({ epoch }) => hello.epochs.includes(epoch)) ?? (sets[0] as Parameters);
  const nonce = self.random(NONCE_BYTES);
  const challenge = {
    initiatorTag: hello.tag,
    responderTag,
    responder: self.id,
    epoch: parameters.epoch,
    nonce,
    ephemeral,
  };
  const hash = openingHash(self.authority, hello, challenge, parameters);
  const { signature, commitment } = await signAs(self.keystore, 'challenge', self.authority, hash);
  const frame = concatBytes(encodeChallenge(challenge), signature);
  return { frame, opening: { hello, challenge, parameters, hash, commitment } };
}

/** Authenticates the responder. `keyOf` gives a device's key, or throws why it has none. */
export function consumeChallenge(
  self: Party,
  hello: Hello,
  frame: Uint8Array,
  sets: readonly Parameters[],
  keyOf: (id: DeviceId) => Uint8Array,
): { opening: Opening; peerKey: Uint8Array } {
  const challenge = decodeChallenge(frame);
  const { responder, signature } = challenge;
  if (hello.wanted ? responder !== hello.wanted : kindOf(responder) !== 'rsu') {
    throw new SakmpError('peer-unknown', `${responder} answered, but ${hello.wanted ?? 'an RSU'} was called.`);
  }
  const parameters = sets.find(({ epoch }) => epoch === challenge.epoch);
  if (!parameters) {
    throw new SakmpError('no-common-parameters', `${responder} and this device share no parameters. One must sync.`);
  }
  const peerKey = keyOf(responder);
  const hash = openingHash(self.authority, hello, challenge, parameters);
  const commitment = verifyFrom(self.crypto, peerKey, 'challenge', self.authority, hash, signature);
  if (!commitment) {
    throw new SakmpError('bad-signature', `The device that answered as ${responder} does not hold that ID's key.`);
  }
  return { opening: { hello, challenge, parameters, hash, commitment }, peerKey };
}

/** Message 3. */
export async function createResponse(
  self: Party,
  opening: Opening,
  ephemeral: CurveSecret,
  introduction: Introduction,
): Promise<Response & { frame: Uint8Array }> {
  const keys = exchangeKeys(self, opening, ephemeral.publicKey, ephemeral.agree(opening.challenge.ephemeral));
  const encoded = encodeIntroduction(introduction);
  const statement = statementOf(opening, introduction, keys.transcript(encoded));
  const { signature } = await signAs(self.keystore, 'statement', self.authority, encodeStatement(statement));
  const sealed = keys.sealResponse(new Writer().bytes(encoded).bytes(signature).transient());
  const rest = new Writer().bytes(ephemeral.publicKey).bytes(sealed).transient();
  const proof = proofOfVerification(self.authority, opening, rest);
  const frame = startFrame('response').u32(opening.challenge.responderTag).bytes(proof).bytes(rest).finish();
  return { frame, introduction, statement, signature, proof, keys };
}

/** The cheap check of message 3, one hash: its proof `v` if that is right, and undefined otherwise. */
export function checkProof(authority: Uint8Array, opening: Opening, frame: Uint8Array): Uint8Array | undefined {
  const proof = frame.subarray(TAGGED_BYTES, PROOF_END);
  return equalBytes(proof, proofOfVerification(authority, opening, frame.subarray(PROOF_END))) ? proof : undefined;
}

/** Unseals a message 3 that has passed {@link checkProof}. Its sender is not authenticated yet. */
export function consumeResponse(self: Party, opening: Opening, ephemeral: CurveSecret, frame: Uint8Array): Response {
  const ephemeralI = frame.subarray(PROOF_END, PROOF_END + KEY_BYTES);
  const keys = exchangeKeys(self, opening, ephemeralI, ephemeral.agree(ephemeralI));
  const plaintext = keys.openResponse(frame.subarray(PROOF_END + KEY_BYTES));
  if (!plaintext) throw forged('response');
  const encoded = plaintext.subarray(0, -SIGNATURE_BYTES);
  const introduction = decodeIntroduction(encoded);
  const statement = statementOf(opening, introduction, keys.transcript(encoded));
  const proof = frame.subarray(TAGGED_BYTES, PROOF_END);
  return { introduction, statement, signature: plaintext.subarray(-SIGNATURE_BYTES), proof, keys };
}

/** Whether the holder of `key` signed this response. */
export function isResponseFrom(self: Party, { statement, signature }: Response, key: Uint8Array): boolean {
  return !!verifyFrom(self.crypto, key, 'statement', self.authority, encodeStatement(statement), signature);
}

/** Message 4. */
export function createConfirm(opening: Opening, { keys, statement, proof }: Response, answer: Uint8Array): Uint8Array {
  return startFrame('confirm')
    .u32(opening.hello.tag)
    .bytes(keys.sealConfirm(statement, proof, answer))
    .finish();
}

/** The answer in message 4, which starts with its status. */
export function consumeConfirm({ keys, statement, proof }: Response, frame: Uint8Array): Uint8Array {
  const answer = keys.openConfirm(statement, proof, frame.subarray(TAGGED_BYTES));
  if (!answer) throw forged('confirmation');
  return answer;
}
