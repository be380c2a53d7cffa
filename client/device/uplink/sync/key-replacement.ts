import { equalBytes } from '@noble/curves/utils.js';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import { kindOf } from '../../../../protocol/core/ids.ts';
import { Emitter } from '../../platform/emitter.ts';
import type { Keystore } from '../../platform/keystore.ts';
import type { HeldKey } from '../identity/key-ring.ts';
import { fetchNews } from './news.ts';
import { demandOpen, type SyncParts } from './parts.ts';

interface KeyEvents {
  /** All that rests on the device's key must end. Raised before that key is given up, and again once it has been. */
  ending: undefined;
  /** The device signs with a new key from now on. */
  replaced: undefined;
}

/**
 * Changes a device's key. The new key is stored as an offer, then sent to the RTA, and then taken up as the only key.
 * If the RTA's answer is lost in between, the next sync finishes the change with `takePublishedOffer` or `takeAcceptedOffer`.
 */
export class KeyReplacement {
  readonly events = new Emitter<KeyEvents>();
  readonly #parts: SyncParts;
  readonly #isAnchored: boolean;

  constructor(parts: SyncParts, isAnchored: boolean) {
    this.#parts = parts;
    this.#isAnchored = isAnchored;
  }

  /** Has the RTA put the key in `keystore`, or a new software key, in place of the current one, which signs for that. */
  replace(keystore: Keystore | undefined): Promise<void> {
    const { keys, standing, turns, closed } = this.#parts;
    return turns.run(async () => {
      demandOpen(closed);
      if (!keystore || !equalBytes(keystore.publicKey, keys.current.keystore.publicKey)) {
        const next = await keys.offer(keystore);
        standing.beginKeyChange();
        await this.#submit(next).then(
          () => this.#takeUp(next),
          (error: unknown) => this.takeAcceptedOffer(error),
        );
      }
      await fetchNews(this.#parts);
    });
  }

  /** The same for a key that the anchor has signed for. `submit` stores it as an offer and sends it. */
  renew(next: HeldKey, isScheduled: boolean, submit: () => Promise<unknown>): Promise<void> {
    const { id, keys, wallet, standing, turns } = this.#parts;
    return turns.run(async () => {
      const endsSessions = !isScheduled || kindOf(id) === 'vehicle';
      standing.beginKeyChange();
      if (endsSessions) this.events.emit('ending', undefined);
      if (!isScheduled) await wallet?.clear();
      await submit().catch(async (error: unknown) => {
        if (!(await this.takePublishedOffer())) throw error;
      });
      if (keys.current !== next) await this.#takeUp(next, endsSessions);
      await fetchNews(this.#parts);
    });
  }

  /** Takes up an offered key that an anchored RSU sees in its own slot, and tells whether it was the newest offer. */
  async takePublishedOffer(): Promise<boolean> {
    const { id, keys, mirror } = this.#parts;
    const [{ offered }, published] = [keys, this.#isAnchored && mirror.peek(id)];
    const taken = published && offered.find(({ keystore }) => equalBytes(keystore.publicKey, published));
    if (taken) await this.#takeUp(taken);
    return !!taken && taken === offered.at(-1);
  }

  /** If `error` is a refusal of the old key because the RTA has accepted an offered one, takes that up. Else throws it on. */
  async takeAcceptedOffer(error: unknown): Promise<void> {
    const { id, rta, keys, standing } = this.#parts;
    const { offered } = keys;
    if (!(error instanceof SakmpError && error.code === 'device-revoked') || offered.length === 0) throw error;
    for (const key of offered) if ((await rta.holderOf(key.keystore)) === id) return this.#takeUp(key);
    standing.confirmRefusal();
    throw error;
  }

  async #submit(next: HeldKey): Promise<void> {
    const { rta, wallet } = this.#parts;
    // A ticket is fetched first, so that an RTA which is away costs no session.
    rta.forgetTicket();
    await rta.ticket();
    this.events.emit('ending', undefined);
    await wallet?.clear();
    await rta.replaceKey(next.keystore);
  }

  /** An anchored RSU keeps its sessions by default, since its peers let a renewed key finish them. */
  async #takeUp(
    next: HeldKey,
    endsSessions = !this.#isAnchored || kindOf(this.#parts.id) === 'vehicle',
  ): Promise<void> {
    const { rta, keys, standing } = this.#parts;
    // A crash before this write leaves both keys, and the next sync or replacement ends up here again.
    await standing.adoptKey(next.keystore.publicKey);
    rta.signWith(next.keystore);
    const erased = keys.keepOnly(next);
    if (endsSessions) this.events.emit('ending', undefined);
    this.events.emit('replaced', undefined);
    await erased;
  }
}
