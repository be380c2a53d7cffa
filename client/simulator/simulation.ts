import { SakmpError } from '../../protocol/core/errors.ts';
import type { ParameterChoice } from '../../protocol/setup/parameters.ts';
import type { Device, DeviceOptions } from '../device/device.ts';
import { Obu } from '../device/obu.ts';
import type { Address } from '../device/radio/api/transport.ts';
import { Rsu } from '../device/rsu.ts';
import { memoryStorage } from '../device/uplink/storage/memory.ts';
import { Air } from './air.ts';
import { seededRandom } from './random.ts';
import type { SimulatedRta } from './rta/rta.ts';
import { found, MemoryRta } from './rta/rta.ts';

/** What a simulation starts from. */
export interface SimulationOptions {
  /** The same seed gives the same keys, losses and times. */
  readonly seed?: number | string | undefined;
  /** The key derivation's parameters, as `sakmp parameters` sets them. */
  readonly parameters?: ParameterChoice | undefined;
}

/** Any of a device's own options, and its place in the simulation. */
export interface SimulatedOptions extends Partial<DeviceOptions> {
  readonly address?: Address | undefined;
  /** How many milliseconds its clock is ahead. */
  readonly skew?: number | undefined;
  /** False gives it a transport that cannot broadcast. */
  readonly broadcast?: boolean | undefined;
  /** To enrol with a token of your own, such as one that re-registers an ID. */
  readonly token?: string | undefined;
}

/**
 * Real devices on a simulated radio, enrolled at an RTA in memory.
 *
 * Call {@link create}, add devices with {@link rsu} and {@link vehicle}, and end with {@link close}. In between, time
 * stands still unless `air.run`, `air.jump` or `air.until` moves it. So pass whatever waits for a frame or a timer,
 * such as a vehicle's `connect`, to `air.until`: awaited alone, it never settles.
 */
export class Simulation {
  readonly air: Air;
  readonly rta: SimulatedRta;
  readonly #seed: number | string;
  readonly #devices = new Map<Device, SimulatedOptions & { address: Address }>();
  #started = 0;

  private constructor(air: Air, rta: SimulatedRta, seed: number | string) {
    [this.air, this.rta, this.#seed] = [air, rta, seed];
  }

  /** Makes a new authority and an empty radio channel. Throws `invalid-argument` for unusable `parameters`. */
  static async create({ seed = 1, parameters }: SimulationOptions = {}): Promise<Simulation> {
    const air = new Air(seed);
    const [clock, random] = [air.clock(), seededRandom(`${seed} rta`)];
    return new Simulation(air, new MemoryRta(await found(clock, random, parameters), clock, random), seed);
  }

  /** Every device that was started here. */
  get devices(): Device[] {
    return [...this.#devices.keys()];
  }

  /**
   * Enrols an RSU. Call its `follow` to put it on the live feed. Throws what `Rsu.enrol` does, and `invalid-argument`
   * for an address in use.
   */
  rsu({ token = this.rta.token('rsu'), ...given }: SimulatedOptions = {}): Promise<Rsu> {
    return this.#start(given, (options) => Rsu.enrol({ ...options, token }));
  }

  /** Enrols a vehicle. Throws what `Obu.enrol` does, and `invalid-argument` for an address in use. */
  vehicle({ token = this.rta.token('vehicle'), ...given }: SimulatedOptions = {}): Promise<Obu> {
    return this.#start(given, (options) => Obu.enrol({ ...options, token }));
  }

  /** Where a device listens. Throws `invalid-argument` unless it was started here and has not been restarted. */
  addressOf(device: Device): Address {
    return this.#optionsOf(device).address;
  }

  /**
   * Closes a device, and opens it again from its storage. Go on with the object that this gives. Throws what `open`
   * does, and `invalid-argument` as {@link addressOf} does.
   */
  async restart<Started extends Device>(device: Started, changes: SimulatedOptions = {}): Promise<Started> {
    const given = { ...this.#optionsOf(device), ...changes };
    this.#devices.delete(device);
    await device.close();
    const open = (options: DeviceOptions): Promise<Device> => (device instanceof Rsu ? Rsu : Obu).open(options);
    return (await this.#start(given, open)) as Started;
  }

  /** Closes every device. */
  async close(): Promise<void> {
    await Promise.all(this.devices.map((device) => device.close()));
  }

  #optionsOf(device: Device): SimulatedOptions & { address: Address } {
    const options = this.#devices.get(device);
    if (!options) throw new SakmpError('invalid-argument', `${device.id} is not running in this simulation.`);
    return options;
  }

  async #start<Started extends Device>(
    given: SimulatedOptions,
    open: (options: DeviceOptions & { url: string }) => Promise<Started>,
  ): Promise<Started> {
    const number = this.#started++;
    const { address = `node-${number}`, storage = memoryStorage(), url = this.rta.link.url, skew, broadcast } = given;
    const device = await open({
      ...this.rta.link,
      clock: this.air.clock(skew),
      random: seededRandom(`${this.#seed} ${number}`),
      transport: this.air.transport(address, { broadcast }),
      ...given,
      storage,
      url,
    });
    this.#devices.set(device, { ...given, address, storage });
    return device;
  }
}
