import { utf8ToBytes } from '@noble/hashes/utils.js';
import { transientBytes } from '../core/bytes.ts';
import { sha256 } from './sha256.ts';

/** Every use of a hash, signature or KDF. Only Merkle nodes go without: they follow RFC 6962, under a signed head. */
export type Label =
  | 'authority'
  | 'root-rotation'
  | 'certificate'
  | 'online-key'
  | 'parameters'
  | 'parameter-set'
  | 'head'
  | 'bulletin'
  | 'chain'
  | 'record'
  | 'key-file'
  | 'token'
  | 'request'
  | 'key-replacement'
  | 'anchor-binding'
  | 'anchor-renewal'
  | 'renewal'
  | 'renewal-nonce'
  | 'ticket'
  | 'operator-secret'
  | 'csrf'
  | 'report'
  | 'challenge'
  | 'proof'
  | 'transcript'
  | 'statement'
  | 'response-key'
  | 'confirm-key'
  | 'session'
  | 'cookie'
  | 'nonce-point'
  | 'chain-x'
  | 'chain-y'
  | 'chain-z'
  | 'traffic-key'
  | 'composite-key'
  | 'pool-name'
  | 'handover'
  | 'consent'
  | 'grant-name'
  | 'attach'
  | 'attached'
  | 'attached-session'
  | 'group-name'
  | 'group-key'
  | 'group-message'
  | 'broadcast'
  | 'pass'
  | 'pass-seed'
  | 'pass-chain'
  | 'pass-tag'
  | 'pass-id'
  | 'pass-broadcast'
  | 'evidence';

const prefixes = new Map<Label, Uint8Array>();

function join(
  allocate: (length: number) => Uint8Array<ArrayBuffer>,
  label: Label,
  authority: Uint8Array,
  parts: Uint8Array[],
): Uint8Array<ArrayBuffer> {
  let prefix = prefixes.get(label);
  if (!prefix) {
    const name = utf8ToBytes(`sakmp/1/${label}`);
    prefix = Uint8Array.of(name.length, ...name);
    prefixes.set(label, prefix);
  }
  let at = prefix.length + authority.length;
  const joined = allocate(parts.reduce((length, part) => length + part.length, at));
  joined.set(prefix);
  joined.set(authority, prefix.length);
  for (const part of parts) {
    joined.set(part, at);
    at += part.length;
  }
  return joined;
}

/** `length ‖ "sakmp/1/" ‖ label ‖ authority ‖ parts`: the input of everything that is hashed, signed or derived. */
export function labelled(label: Label, authority: Uint8Array, ...parts: Uint8Array[]): Uint8Array<ArrayBuffer> {
  return join((length) => new Uint8Array(length), label, authority, parts);
}

/** SHA-256 under a label. */
export function labelledHash(label: Label, authority: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
  return sha256(labelledTransient(label, authority, parts));
}

/** The same as {@link labelled}, under the terms of {@link transientBytes}. */
export function labelledTransient(label: Label, authority: Uint8Array, parts: Uint8Array[]): Uint8Array {
  return join(transientBytes, label, authority, parts);
}
