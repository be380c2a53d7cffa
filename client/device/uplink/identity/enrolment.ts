import { p256 } from '@noble/curves/nist.js';
import { equalBytes } from '@noble/curves/utils.js';
import { hexToBytes } from '@noble/hashes/utils.js';
import { copyBytes, EMPTY } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, type Kind, kindOf } from '../../../../protocol/core/ids.ts';
import { HASH_BYTES } from '../../../../protocol/core/limits.ts';
import { randomScalar } from '../../../../protocol/crypto/curve.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { signBinding, signRenewal } from '../../../../protocol/enrolment/anchor.ts';
import { decodeToken, tokenHash } from '../../../../protocol/enrolment/token.ts';
import { openTrust } from '../../../../protocol/setup/trust.ts';
import { type Keystore, softwareKeystore } from '../../platform/keystore.ts';
import { type Admission, baseUrl, type Settings } from '../options.ts';
import { Rta } from '../rta/rta.ts';
import type { AnchorSigner } from './anchor/anchor-signer.ts';
import { fetchNonce, submitRenewal } from './anchor/calls.ts';
import { demandKind, type Identity, readIdentity, writeEnrolment } from './identity.ts';
import { keystoreFor, readKeys, writeKeys } from './stored-key.ts';

/** An admission whose form has been checked. */
export interface Claim {
  readonly kind: Kind;
  readonly url: string;
  readonly authority: Uint8Array;
  readonly token: string | undefined;
  readonly tokenHash: Uint8Array;
  readonly privateKey: Uint8Array | undefined;
  /** Found once the storage is open. With neither token nor private key, it alone gets the device its ID. */
  readonly anchor?: AnchorSigner | undefined;
}

/** An identity with the keystore that signs for it. */
export interface Enrolled {
  readonly identity: Identity;
  readonly keystore: Keystore;
  /** The stored software keys, oldest first. */
  readonly keys?: readonly Uint8Array[];
}

/** Checks what can be checked with neither disk nor network, so that a mistake leaves nothing behind. */
export function claimOf(kind: Kind, admission: Admission, { keystore }: Settings): Claim {
  const url = baseUrl(admission.url);
  if ('token' in admission && typeof admission.token === 'string') {
    const token = decodeToken(admission.token);
    demandKind(token.kind, kind, 'token');
    const { authority } = token;
    return { kind, url, authority, token: admission.token.trim(), tokenHash: tokenHash(token), privateKey: undefined };
  }
  const { authority: hex = '', privateKey } = 'authority' in admission ? admission : {};
  const authority = attempt(() => hexToBytes(hex.trim()));
  if (authority?.length !== HASH_BYTES) {
    throw new SakmpError('invalid-argument', 'Give a token, or for an imported key the authority as 64 hex digits.');
  }
  if (privateKey && keystore) throw new SakmpError('invalid-argument', 'Give a private key or a keystore, not both.');
  if (privateKey && !p256.utils.isValidSecretKey(privateKey)) {
    throw new SakmpError('invalid-key', 'This is not a P-256 private key. Give its 32 raw bytes.');
  }
  return { kind, url, authority, token: undefined, tokenHash: EMPTY, privateKey: privateKey && copyBytes(privateKey) };
}

function alreadyEnrolled(id: DeviceId): SakmpError {
  return new SakmpError(
    'already-enrolled',
    `${id} is enrolled here, and its key is not known to be revoked. Use another folder, or have ${id} revoked first. ` +
      'To give it an anchor, use "sakmp anchor make".',
  );
}

/** Whether an enrolment is the one that made `held`, run again. */
function repeats(claim: Claim, held: Identity, { keystore, crypto }: Settings): boolean {
  if (claim.token) return equalBytes(claim.tokenHash, held.tokenHash);
  const offered = claim.privateKey ? crypto.secret(claim.privateKey) : keystore;
  return !offered || equalBytes(offered.publicKey, held.publicKey);
}

async function demandRevoked(claim: Claim, held: Identity, keystore: Keystore, settings: Settings): Promise<void> {
  try {
    await new Rta(claim.url, claim.authority, keystore, settings).ticket();
  } catch (error) {
    if (error instanceof SakmpError && error.code === 'device-revoked') return;
    if (!(error instanceof SakmpError && error.code === 'device-unknown')) throw error;
  }
  throw alreadyEnrolled(held.id);
}

/** Has the RTA take the key, or recognise one that was imported. */
async function admit(
  { kind, authority, token, privateKey, anchor }: Claim,
  rta: Rta,
  keystore: Keystore,
  { clock }: Settings,
): Promise<DeviceId> {
  if (!anchor || privateKey) return token ? rta.enrol(token) : (await rta.ticket()).id;
  const { nonce, period } = await fetchNonce(rta.http);
  const terms = { kind, id: undefined, scheduled: false, nonce };
  const id = token
    ? await rta.enrol(token, await signBinding(anchor, authority, keystore.publicKey))
    : await submitRenewal(rta.http, await signRenewal(anchor, authority, terms, keystore, []));
  await anchor.note({ since: clock.now(), asked: clock.now(), period });
  return id;
}

async function register(claim: Claim, keystore: Keystore, settings: Settings): Promise<Enrolled> {
  const { kind, url, authority } = claim;
  const rta = new Rta(url, authority, keystore, settings);
  // A mistyped address is found out before the token is sent there.
  openTrust(await rta.trust(), authority, settings.crypto);
  const id = await admit(claim, rta, keystore, settings);
  demandKind(kindOf(id), kind, 'key');
  const identity = { id, authority, publicKey: keystore.publicKey, tokenHash: claim.tokenHash, listed: false, url };
  // A crash before this line leaves the new key stored, and running the same enrolment again gives the same ID.
  await writeEnrolment(settings.storage, identity);
  return { identity, keystore };
}

/** Registers a software key. Every stored key stays until the RTA has accepted the new one. */
async function registerStored(claim: Claim, keys: Uint8Array[], taken: boolean, settings: Settings): Promise<Enrolled> {
  const { crypto, random } = settings;
  // A key that an interrupted enrolment left may be registered already, so it is the one to try.
  const waiting = taken ? undefined : keys.at(-1);
  const key = claim.privateKey ?? waiting ?? (claim.token || claim.anchor ? randomScalar(random) : undefined);
  if (!key)
    throw new SakmpError('invalid-argument', 'An imported device needs its private key, a keystore or an anchor.');
  const all = [...keys.filter((other) => !equalBytes(other, key)), key];
  await writeKeys(settings, all);
  let enrolled: Enrolled;
  try {
    enrolled = await register(claim, softwareKeystore(key, crypto, random), settings);
  } catch (error) {
    const refusal = error instanceof SakmpError && key === waiting ? error.code : undefined;
    if (refusal === 'key-revoked') return registerStored(claim, all, true, settings);
    if (refusal !== 'key-in-use') throw error;
    const message = "An interrupted enrolment has registered this folder's key. Finish it with the token that it used.";
    throw new SakmpError('key-in-use', message, { cause: error });
  }
  if (all.length > 1) await writeKeys(settings, [key]);
  return { ...enrolled, keys: [key] };
}

/** Enrols a device, finishes an enrolment that was interrupted, or registers a revoked one again. The storage is open. */
export async function enrolDevice(claim: Claim, settings: Settings): Promise<Enrolled> {
  const { storage, keystore, crypto } = settings;
  const held = await readIdentity(storage);
  const keys = keystore ? [] : await readKeys(settings);
  if (held) {
    demandKind(kindOf(held.id), claim.kind, 'folder');
    if (!equalBytes(held.authority, claim.authority)) throw alreadyEnrolled(held.id);
    if (repeats(claim, held, settings)) {
      if (claim.anchor && !claim.anchor.isKnown) throw alreadyEnrolled(held.id);
      const enrolled = {
        identity: { ...held, url: claim.url },
        keystore: keystoreFor(settings, keys, held.publicKey),
        keys,
      };
      if (held.url !== claim.url) {
        // The address that works is kept until the new one has shown that it is this RTA's.
        openTrust(
          await new Rta(claim.url, held.authority, enrolled.keystore, settings).trust(),
          held.authority,
          crypto,
        );
        await writeEnrolment(storage, enrolled.identity);
      }
      return enrolled;
    }
    // A keystore of the caller's that has moved on to a new key can no longer ask about the old one.
    if (!keystore || equalBytes(keystore.publicKey, held.publicKey)) {
      await demandRevoked(claim, held, keystoreFor(settings, keys, held.publicKey), settings);
    }
  }
  if (keystore) return register(claim, keystore, settings);
  const last = keys.at(-1);
  const taken = !!held && !!last && equalBytes(crypto.secret(last).publicKey, held.publicKey);
  return registerStored(claim, keys, taken, settings);
}
