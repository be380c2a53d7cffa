import { demandPositive, SakmpError } from '../../../../protocol/core/errors.ts';
import { type DeviceId, kindOf } from '../../../../protocol/core/ids.ts';
import { type Place, type Position, toPlace } from '../../../../protocol/core/place.ts';
import { RADIO_RANGE } from '../../../../protocol/frames/limits.ts';
import { demandInRange } from '../../../../protocol/key-agreement/location-check.ts';
import type { Address } from '../api/transport.ts';

/** Where a device is, and how it checks where its peers say they are (paper §V-A). */
export interface LocationOptions {
  /** A fixed position, or a function that gives the current fix. A device with no fix cannot check its peers' range. */
  readonly position?: Position | (() => Position | undefined);
  /** A peer that claims to be more metres away than this is refused. The default is 1,000. */
  readonly range?: number;
  /** Where a peer really is, as by multilateration. A claim more than 100 m from there is refused. */
  readonly measure?: (peer: { id: DeviceId; address: Address }) => Position | undefined;
  /** Accept peers that have no fix. Off by default, since claiming none would be a way round the check. */
  readonly allowNoFix?: boolean;
}

/** A callback that fails is this device's fault, and must not pass for the peer's. */
function ask(name: string, callback: () => Position | undefined): Place | undefined {
  try {
    const position = callback();
    return position && toPlace(position);
  } catch (cause) {
    throw new SakmpError('internal', `The \`${name}\` callback failed: ${cause}`, { cause });
  }
}

/** The location check. */
export class Location {
  readonly #self: DeviceId;
  readonly #options: LocationOptions;

  constructor(self: DeviceId, options: LocationOptions) {
    this.#self = self;
    this.#options = options;
  }

  /** Refuses options that could only fail later. */
  static validate({ position, range }: LocationOptions): void {
    if (typeof position === 'object') toPlace(position);
    demandPositive('range', range, 'metres');
  }

  /** This device's place, or undefined with no fix. */
  here(): Place | undefined {
    const { position } = this.#options;
    return typeof position === 'function' ? ask('position', position) : position && toPlace(position);
  }

  /** Throws `out-of-range` or `no-position` unless the peer may be where it claims. */
  check(id: DeviceId, address: Address, claimed: Place | undefined): void {
    // RSUs reach each other over the backbone, at any distance.
    if (kindOf(id) === 'rsu' && kindOf(this.#self) === 'rsu') return;
    const { range = RADIO_RANGE, measure, allowNoFix } = this.#options;
    const here = this.here();
    const measured = measure && ask('measure', () => measure({ id, address }));
    demandInRange(id, claimed, { here, measured, range, allowNoFix });
  }
}
