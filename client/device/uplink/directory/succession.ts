import { equalBytes } from '@noble/curves/utils.js';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { type Change, encodeChange, extendChain } from '../../../../protocol/directory/change.ts';
import type { Delta } from '../../../../protocol/directory/delta.ts';
import { compareHeads, type Head, hasCurrentSigner } from '../../../../protocol/directory/head.ts';
import type { Certificate } from '../../../../protocol/setup/certificate.ts';
import type { Pace } from './pace.ts';

/** Whether one online key signed both heads. */
export function sameSigner(a: Head, b: Head): boolean {
  return a.keyEpoch === b.keyEpoch && equalBytes(a.signer, b.signer);
}

/** Whether two heads sign the same history and contents, whenever and by whichever key. */
export function sameState(a: Head, b: Head): boolean {
  return a.version === b.version && equalBytes(a.chain, b.chain) && equalBytes(a.root, b.root);
}

/**
 * Positive if `head` is newer than `held`, and negative if it is older. The current key outranks every other, whatever
 * version or epoch a thief signed.
 */
export function rank(head: Head, held: Head, certificate: Certificate | undefined): number {
  if (!certificate || sameSigner(head, held)) return compareHeads(head, held);
  if (hasCurrentSigner(held, certificate)) return -1;
  if (!hasCurrentSigner(head, certificate)) return compareHeads(head, held);
  // The current key also signs past versions, for long deltas. Those must not undo what a key in good standing signed.
  const inGoodStanding = certificate.previous !== undefined && held.keyEpoch === certificate.keyEpoch - 1;
  return inGoodStanding && head.version < held.version && head.time < held.time ? -1 : 1;
}

/** Changes that the chain hash of a signed head vouches for. */
export interface Continuation {
  readonly changes: readonly Change[];
  /** The same changes as `encodeChange` gives them. */
  readonly encoded: readonly Uint8Array[];
}

/**
 * The changes of a delta that come after `held`, checked against the chain hash of its head, which the caller has
 * verified. Earlier ones are passed over unchecked, so only the result may be used or stored.
 */
export async function continuation(held: Head, { from, head, changes: all }: Delta, pace: Pace): Promise<Continuation> {
  if (from > held.version || head.version < held.version) {
    throw new SakmpError(
      'delta-gap',
      `This delta runs from version ${from} to ${head.version}, but version ${held.version} is held. Sync again.`,
    );
  }
  const changes = all.slice(held.version - from);
  const encoded: Uint8Array[] = [];
  let chain = held.chain;
  for (const change of changes) {
    // Before the work, since decoding the delta has just had a turn of its own. An entry is encoded and hashed.
    await pace(2 * change.entries.length + 4);
    const bytes = encodeChange(change);
    chain = extendChain(head.authority, chain, bytes);
    encoded.push(bytes);
  }
  if (!equalBytes(chain, head.chain)) {
    throw new SakmpError(
      'chain-mismatch',
      `Version ${head.version} does not extend the history held up to version ${held.version}. ` +
        'The delta was altered on the way, or the log was rewritten.',
    );
  }
  return { changes, encoded };
}

/** For `catch`: undefined if the error says that data does not fit what is held. Every other error is thrown again. */
export function onlyMisfit(error: unknown): undefined {
  const misfits: readonly string[] = ['delta-gap', 'chain-mismatch', 'root-mismatch'];
  if (error instanceof SakmpError && misfits.includes(error.code)) return undefined;
  throw error;
}
