import { demandIdentity, writeEnrolment } from '../identity/identity.ts';
import { baseUrl } from '../options.ts';
import { Rta } from '../rta/rta.ts';
import type { KeyReplacement } from './key-replacement.ts';
import { fetchNews } from './news.ts';
import { demandOpen, type SyncParts } from './parts.ts';

/** Runs a device's syncs with the RTA, one at a time. Each first finishes a change of key that was interrupted. */
export class Syncer {
  readonly #parts: SyncParts;
  readonly #replacement: KeyReplacement;

  constructor(parts: SyncParts, replacement: KeyReplacement) {
    this.#parts = parts;
    this.#replacement = replacement;
  }

  /** Fetches what is new. A revoked device still gets what is public, and then `device-revoked`. */
  sync(): Promise<void> {
    return this.#parts.turns.run(async () => {
      await this.#replacement.takePublishedOffer();
      await fetchNews(this.#parts).catch(async (error: unknown) => {
        await this.#replacement.takeAcceptedOffer(error);
        await fetchNews(this.#parts);
      });
    });
  }

  /** Syncs from the RTA at another address. Only if all of that is verified does the device store it and go there. */
  moveTo(address: string): Promise<void> {
    const { id, authority, settings, rta, keys, turns, closed } = this.#parts;
    return turns.run(async () => {
      demandOpen(closed);
      const url = baseUrl(address);
      await this.#replacement.takePublishedOffer();
      const candidate = new Rta(url, authority, keys.current.keystore, settings, id);
      const abort = (): void => candidate.http.close();
      closed.addEventListener('abort', abort);
      await fetchNews(this.#parts, candidate).finally(() => closed.removeEventListener('abort', abort));
      await writeEnrolment(settings.storage, { ...(await demandIdentity(settings.storage)), url });
      rta.http.url = url;
      rta.forgetTicket();
    });
  }
}
