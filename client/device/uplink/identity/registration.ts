import { decode, Writer } from '../../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../../protocol/core/errors.ts';
import {
  distance,
  type Position,
  readPlace,
  toPlace,
  toPosition,
  writePlace,
} from '../../../../protocol/core/place.ts';
import { attempt } from '../../../../protocol/crypto/provider.ts';
import type { Emit } from '../events.ts';
import { POSITION_TOLERANCE, REGISTRATION_REUSE } from '../limits.ts';
import type { Settings } from '../options.ts';
import type { Rta } from '../rta/rta.ts';
import { onlyDamage, readRecord, writeRecord } from '../storage/records.ts';
import { type Storage, storageError } from '../storage/storage.ts';

const RECORD = 'position';

const written = (position: Position | undefined): string => (position ? `${position.lat},${position.lon}` : '');

/** The stored position. A damaged record counts as none, and the RTA's next answer replaces it. */
export async function readPosition(storage: Storage): Promise<Position | undefined> {
  const record = await readRecord(storage, RECORD).catch(onlyDamage);
  const place = record instanceof Uint8Array ? attempt(() => decode(record, 'position record', readPlace)) : undefined;
  if (!place) return undefined;
  const { lat, lon } = toPosition(place);
  return { lat, lon };
}

/** The position that operators have registered for a device, as it last heard. */
export class Registration {
  position: Position | undefined;
  readonly #isFollowed: boolean;
  readonly #settings: Settings;
  readonly #emit: Emit;
  #stored: string;
  #asked = -Infinity;

  /** `stored` is what {@link readPosition} gave. With `isFollowed`, syncs keep the position current. */
  constructor(stored: Position | undefined, isFollowed: boolean, settings: Settings, emit: Emit) {
    this.position = stored;
    this.#isFollowed = isFollowed;
    this.#stored = written(stored);
    this.#settings = settings;
    this.#emit = emit;
  }

  /** Asks the RTA. A position that cannot be stored is still used. */
  async refresh(rta: Rta): Promise<void> {
    const { clock, storage } = this.#settings;
    const position = await rta.position();
    this.position = position;
    this.#asked = clock.now();
    if (written(position) === this.#stored) return;
    try {
      await writeRecord(storage, RECORD, writePlace(new Writer(), position && toPlace(position)).finish());
      this.#stored = written(position);
    } catch (error) {
      this.#emit('warning', { error: storageError(error) });
    }
  }

  /** Refreshes the position during a sync, if that is due. A failure is passed over, since the position held will do until the next. */
  async keepCurrent(rta: Rta): Promise<void> {
    if (!this.#isFollowed || Math.abs(this.#settings.clock.now() - this.#asked) < REGISTRATION_REUSE) return;
    await this.refresh(rta).catch(() => undefined);
  }

  /** Warns if the device takes itself to be somewhere else. */
  compare(own: Position | undefined): void {
    const metres = own && this.position ? Math.round(distance(own, this.position)) : 0;
    if (metres <= POSITION_TOLERANCE) return;
    const message =
      `This device was started ${metres} m from its registered position, ${written(this.position)}. If it is not where ` +
      'it says, it refuses and reports honest vehicles. Correct its position, or have an operator correct the registered one.';
    this.#emit('warning', { error: new SakmpError('position-mismatch', message) });
  }
}
