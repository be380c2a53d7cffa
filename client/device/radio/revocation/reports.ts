import { SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, kindOf } from '../../../../protocol/core/ids.ts';
import { MAX_REPORTS_PER_UPLOAD } from '../../../../protocol/core/limits.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import { pseudonymOf } from '../../../../protocol/pass/names.ts';
import {
  decodePseudonymReport,
  isPseudonymReport,
  signPseudonymReport,
  verifyBroadcast,
} from '../../../../protocol/pass/report.ts';
import { decodeReport, type Report, type ReportReason, signReport } from '../../../../protocol/revocation/report.ts';
import { RtaError } from '../../uplink/rta/http.ts';
import type { Rta } from '../../uplink/rta/rta.ts';
import type { Storage } from '../../uplink/storage/storage.ts';
import { ExpiringMap } from '../air/expiring-map.ts';
import type { Radio } from '../air/radio.ts';
import { StoredList } from '../air/stored-list.ts';
import type { Location } from '../key-agreement/location.ts';
import type { Responder } from '../key-agreement/responder.ts';
import { MAX_QUEUED_REPORTS, REPORT_INTERVAL, REPORT_RETRY, REPORTS_PER_INTERVAL } from '../limits.ts';
import type { Peers } from '../peers/peers.ts';

/** What {@link Reports} works with. */
interface ReportParts {
  readonly radio: Radio;
  readonly peers: Peers;
  readonly location: Location;
  readonly responder: Responder;
  readonly storage: Storage;
  readonly rta: Rta;
}

/** A signed report of either kind. */
interface Queued {
  readonly bytes: Uint8Array;
  readonly reason: ReportReason | 'pseudonym';
  readonly isBacked: boolean;
}

function queued(input: Uint8Array): Queued {
  if (isPseudonymReport(input))
    return { bytes: decodePseudonymReport(input).bytes, reason: 'pseudonym', isBacked: true };
  const { bytes, reason, backing } = decodeReport(input);
  return { bytes, reason, isBacked: !!backing };
}

/**
 * An RSU's signed reports (paper §IV-E). They are stored first, and wait there until the RTA has them. Call `load` before
 * anything is filed, and `idle` before the storage closes.
 */
export class Reports {
  readonly #parts: ReportParts;
  readonly #stored: StoredList;
  /** What was reported lately. Each reason has its own allowance, since strangers can use up that of `bad-signature`. */
  readonly #recent = new Map<Queued['reason'], ExpiringMap<string, true>>();
  #queue: Queued[] = [];
  #upload: Promise<void> | undefined;
  #isRetrying = false;

  constructor(parts: ReportParts) {
    this.#parts = parts;
    const { radio, responder, storage } = parts;
    this.#stored = new StoredList(storage, 'reports', () => this.#queue.map(({ bytes }) => bytes));
    responder.events.on('refused', ({ code, response: { statement, signature } }) => {
      if (kindOf(statement.initiator) !== 'vehicle') return;
      // A place is checked only after the signature, so that signature backs the report.
      if (code === 'out-of-range') radio.background(this.file(statement.initiator, code, { statement, signature }));
      if (code === 'bad-signature') radio.background(this.file(statement.initiator, code));
    });
  }

  get queued(): number {
    return this.#queue.length;
  }

  async load(): Promise<void> {
    const items = await this.#stored.load((error) => this.#parts.radio.events.emit('warning', { error }));
    this.#queue = items.flatMap((bytes) => attempt(() => queued(bytes)) ?? []);
    if (this.#queue.length > 0) this.#retryAfter(0);
  }

  /** Resolves when the queue is stored. */
  idle(): Promise<void> {
    return this.#stored.idle();
  }

  /** Signs and queues a report. Gives false if the same was reported lately, or too much else was. */
  async file(subject: DeviceId, reason: ReportReason, backing?: Report['backing']): Promise<boolean> {
    const { radio, location } = this.#parts;
    const { id, keystore, authority } = radio.self;
    const isFiled = await this.#add(subject, reason, () =>
      signReport(keystore, authority, {
        reporter: id,
        subject,
        reason,
        time: radio.now(),
        place: location.here(),
        backing,
      }),
    );
    if (isFiled) radio.events.emit('reported', { subject, reason, backed: !!backing });
    return isFiled;
  }

  /** The same for the sender of a broadcast under a pass. */
  filePseudonym(evidence: Uint8Array): Promise<boolean> {
    const { radio, location, peers } = this.#parts;
    const { id, keystore, authority, crypto } = radio.self;
    const { pass } = verifyBroadcast(evidence, { certificate: peers.certificate, crypto, now: radio.now() });
    return this.#add(pseudonymOf(pass.tag), 'pseudonym', () =>
      signPseudonymReport(keystore, authority, { reporter: id, place: location.here(), evidence }),
    );
  }

  async #add(subject: string, reason: Queued['reason'], sign: () => Promise<Uint8Array>): Promise<boolean> {
    const recent =
      this.#recent.get(reason) ?? new ExpiringMap<string, true>(this.#parts.radio.timers, REPORTS_PER_INTERVAL);
    if (recent.get(subject) || recent.size >= REPORTS_PER_INTERVAL) return false;
    const signing = sign();
    this.#recent.set(reason, recent);
    recent.set(subject, true, REPORT_INTERVAL);
    const bytes = await signing.catch((error: unknown) => {
      recent.delete(subject);
      throw error;
    });
    const oldest = this.#queue.filter((other) => other.reason === reason).at(-MAX_QUEUED_REPORTS);
    this.#queue = [...this.#queue.filter((other) => other !== oldest), queued(bytes)];
    this.#retryAfter(0);
    await this.#stored.save();
    return true;
  }

  /** Uploads all that is queued. */
  flush(): Promise<void> {
    this.#upload ??= this.#drain().finally(() => {
      this.#upload = undefined;
    });
    return this.#upload;
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      // Backed reports first: when the RTA limits the rate, the evidence is what gets through.
      const batch = this.#queue
        .toSorted((a, b) => Number(b.isBacked) - Number(a.isBacked))
        .slice(0, MAX_REPORTS_PER_UPLOAD);
      await this.#parts.rta.uploadReports(batch.map(({ bytes }) => bytes));
      this.#queue = this.#queue.filter((report) => !batch.includes(report));
      // A crash before this sends the batch again, and the RTA drops the duplicates.
      await this.#stored.save();
    }
  }

  #retryAfter(delay: number): void {
    if (this.#isRetrying) return;
    this.#isRetrying = true;
    const { radio } = this.#parts;
    const upload = async (): Promise<void> => {
      let pause = 0;
      try {
        await this.flush();
      } catch (error) {
        pause = Math.max(REPORT_RETRY, (error instanceof RtaError && error.retryAfter) || 0);
        // An RTA that is away is what the queue is for.
        if (!(error instanceof SakmpError && error.code === 'rta-unreachable')) throw error;
      } finally {
        this.#isRetrying = false;
        if (this.#queue.length > 0) this.#retryAfter(pause);
      }
    };
    radio.timers.after(delay, () => radio.background(upload()));
  }
}
