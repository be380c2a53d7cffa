import { p256 } from '@noble/curves/nist.js';
import { equalBytes } from '@noble/curves/utils.js';
import { platform } from '#platform';
import { SakmpError } from '../../../../../protocol/core/errors.ts';
import { NONCE_BYTES, SECOND, SIGNATURE_BYTES } from '../../../../../protocol/core/limits.ts';
import { toText } from '../../../../../protocol/core/text.ts';
import type { AuthorityKey } from '../../../../../protocol/crypto/ecdsa.ts';
import { attempt } from '../../../../../protocol/crypto/provider.ts';
import { RENEWAL_PERIOD } from '../../../../../protocol/enrolment/schedule.ts';
import type { Anchor } from '../../../platform/anchor.ts';
import { unlessAborted } from '../../directory/source.ts';
import type { Emit } from '../../events.ts';
import { ANCHOR_TIMEOUT } from '../../limits.ts';
import type { Settings } from '../../options.ts';
import { onlyDamage } from '../../storage/records.ts';
import { type AnchorRecord, readAnchorRecord, writeAnchorRecord } from './record.ts';

function remembered({ publicKey, uri }: AnchorRecord): Anchor {
  const absent = new SakmpError(
    'anchor-failed',
    'This device has an anchor, and was opened without it. Pass `anchor`.',
  );
  return (uri && platform.anchorAt?.(uri, publicKey)) || { publicKey, sign: () => Promise.reject(absent) };
}

/** A device's anchor with what is remembered of it. No signature takes too long, and none leaves unchecked. */
export class AnchorSigner implements AuthorityKey {
  record: AnchorRecord;
  /** Whether the storage knows this very anchor. */
  isKnown: boolean;
  /** Whether the storage lacks the anchor, or has it at another URI. */
  readonly isNews: boolean;
  readonly #anchor: Anchor;
  readonly #settings: Settings;
  readonly #closing = new AbortController();
  /** Stands for the PIN of an anchor that cannot tell when that changes, and so lasts until the device is closed. */
  #run: string | undefined;

  private constructor(anchor: Anchor, stored: AnchorRecord | undefined, settings: Settings) {
    const publicKey = attempt(() => p256.Point.fromBytes(anchor.publicKey).toBytes(true));
    if (!publicKey) throw new SakmpError('invalid-key', "The anchor's public key is not a SEC1 point on P-256.");
    const known = stored && equalBytes(stored.publicKey, publicKey) ? stored : undefined;
    const uri = anchor.uri ?? known?.uri ?? '';
    this.record = { publicKey, since: 0, period: RENEWAL_PERIOD.usual, asked: 0, refusedPin: '', ...known, uri };
    this.isKnown = !!known;
    this.isNews = known?.uri !== uri;
    this.#anchor = anchor;
    this.#settings = settings;
  }

  /** The anchor that was passed in, or else the one that the open storage remembers. It is not asked for anything. */
  static async find(settings: Settings, emit: Emit): Promise<AnchorSigner | undefined> {
    const { storage, anchor, keystore } = settings;
    if (anchor === null || keystore) return undefined;
    // Damage must not stop the device. The RTA refuses it a new key until it is given its anchor again.
    const read = await readAnchorRecord(storage).catch(onlyDamage);
    const stored = read instanceof SakmpError ? undefined : read;
    if (read instanceof SakmpError && !anchor) {
      const message =
        'The record of this device\'s anchor is damaged, so its key is not renewed. Run "sakmp anchor make".';
      // On a timer, so that the caller has had its turn to listen.
      settings.clock.after(0, () => emit('warning', { error: new SakmpError('storage-damaged', message) }));
    }
    const found = anchor ?? (stored && remembered(stored));
    return found && new AnchorSigner(found, stored, settings);
  }

  get publicKey(): Uint8Array {
    return this.record.publicKey;
  }

  /** Changes the record, at once in memory and then in the storage. */
  note(changed: Partial<AnchorRecord> = {}): Promise<void> {
    this.record = { ...this.record, ...changed };
    this.isKnown = true;
    return writeAnchorRecord(this.#settings.storage, this.record);
  }

  /** Refuses while the PIN is one that the token has refused, since a few more tries would lock it. */
  async demandUntriedPin(): Promise<void> {
    if (!this.record.refusedPin || this.record.refusedPin !== (await this.#pinStamp())) return;
    throw new SakmpError('wrong-pin', 'The token has refused this PIN, so it is not tried again. Correct the PIN.');
  }

  async sign(message: Uint8Array): Promise<Uint8Array> {
    const stamp = await this.#pinStamp();
    const given = await this.#ask(message).catch(async (cause: unknown) => {
      const error =
        cause instanceof SakmpError
          ? cause
          : new SakmpError('anchor-failed', 'The anchor did not sign. See the cause, and check the hardware.', {
              cause,
            });
      if (error.code === 'wrong-pin') this.record = { ...this.record, refusedPin: stamp };
      // A folder that is being enrolled, or a full disk, may not keep it. The error matters more.
      if (error.code === 'wrong-pin' && this.isKnown) await this.note().catch(() => undefined);
      throw error;
    });
    const signature =
      given?.length === SIGNATURE_BYTES ? given : attempt(() => p256.Signature.fromBytes(given, 'der').toBytes());
    if (!signature || !this.#settings.crypto.verifyEcdsa(this.publicKey, message, signature)) {
      throw new SakmpError(
        'anchor-failed',
        "The signature is not that of this device's anchor. Check that it is the same token and key.",
      );
    }
    this.record = { ...this.record, refusedPin: '' };
    return signature;
  }

  /** Stops waiting for a signature. */
  close(): void {
    this.#closing.abort();
  }

  async #pinStamp(): Promise<string> {
    this.#run ??= toText(this.#settings.random(NONCE_BYTES));
    return (await this.#anchor.pinStamp?.()) ?? this.#run;
  }

  async #ask(message: Uint8Array): Promise<Uint8Array> {
    const patience = new AbortController();
    const slow = `The anchor did not sign within ${ANCHOR_TIMEOUT / SECOND} s. Check the hardware.`;
    const cancel = this.#settings.clock.after(ANCHOR_TIMEOUT, () =>
      patience.abort(new SakmpError('anchor-slow', slow)),
    );
    const signal = AbortSignal.any([patience.signal, this.#closing.signal]);
    try {
      return await unlessAborted(signal, async () => this.#anchor.sign(message, signal));
    } finally {
      cancel();
    }
  }
}
