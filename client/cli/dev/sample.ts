import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TokenRequest } from '../../../protocol/api/devices.ts';
import { MAX_TOKEN_SECONDS } from '../../../protocol/api/limits.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../protocol/core/ids.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import type { Position } from '../../../protocol/core/place.ts';
import type { Device, DeviceOptions, EnrolOptions } from '../../device/device.ts';
import { Obu } from '../../device/obu.ts';
import { Rsu } from '../../device/rsu.ts';
import { fileStorage } from '../../node/file-storage.ts';
import { OperatorClient } from '../../operator/client.ts';
import { hint, print } from '../core/output.ts';
import { writeSecret } from '../core/state-folder.ts';
import type { LocalRta } from './local-rta.ts';
import { airOver, along } from './road.ts';

const MASTS = ['junction', 'crossing', 'bridge', 'tunnel', 'harbour gate'];
const VEHICLES = ['red car', 'blue car', 'taxi', 'bus', 'van', 'lorry', 'ambulance', 'motorcycle'];
/** In metres. Every place on the road is in range of a mast. */
const MAST_GAP = 800;
const ROAD = MAST_GAP * (MASTS.length - 1);
/** Each vehicle broadcasts every beat, and one of them calls the nearest RSU. */
const BEAT = SECOND;
/** News that devices get within this time of each other makes one line. */
const GATHERING = 300;

const plateOf = (index: number): string => `SAMPLE ${index + 1}`;

/** The plate that a newcomer is told to look for. */
export const FIRST_PLATE = plateOf(0);

/** How far along the road a vehicle is now. Each drives to and fro at a speed of its own. */
function metresOf(index: number): number {
  const driven = (index * 2 * ROAD) / VEHICLES.length + ((12 + index) * Date.now()) / SECOND;
  return Math.abs((driven % (2 * ROAD)) - ROAD);
}

/** A `SakmpError` is expected: a revoked vehicle is refused, and any may drive out of range. Anything else is a fault. */
function warnOfFault(error: unknown): void {
  if (!(error instanceof SakmpError)) hint(`Warning: a sample device failed: ${error}`);
}

interface DeviceClass<Made> {
  open(options: DeviceOptions): Promise<Made>;
  enrol(options: EnrolOptions): Promise<Made>;
}

/** Real devices on a made-up road. The RSUs follow the feed, and the vehicles have only their radios. */
export class SampleFleet {
  readonly #url: string;
  readonly #operator: OperatorClient;
  readonly #folder: string;
  /** Where each device is, by its address on the radio. */
  readonly #places = new Map<string, () => Position>();
  readonly #air = airOver(this.#places);
  readonly #rsus: Rsu[] = [];
  readonly #vehicles: Obu[] = [];
  readonly #names = new Map<DeviceId, string>();
  /** For each device that is out, those that know. */
  readonly #knowing = new Map<DeviceId, Set<Device>>();
  readonly #untold = new Set<DeviceId>();
  readonly #briefed = new Set<Obu>();
  readonly #timers: NodeJS.Timeout[] = [];

  constructor({ url, adminToken, folder }: LocalRta) {
    this.#url = url;
    this.#operator = new OperatorClient(url, adminToken);
    this.#folder = join(folder.root, 'sample-fleet');
  }

  /** Enrols the devices or opens them again, and sets the traffic going. A registry with other devices is refused. */
  async start(signal: AbortSignal): Promise<{ rsus: number; vehicles: number }> {
    if (!existsSync(this.#folder) && (await this.#operator.devices({ limit: 1 })).items.length > 0) {
      const remedy = 'Leave out --state, or name a new folder.';
      throw new SakmpError('invalid-argument', `This RTA has devices of its own, so it gets no sample. ${remedy}`);
    }
    mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
    for (const [index, name] of MASTS.entries()) {
      const position = along(index * MAST_GAP);
      const details = { kind: 'rsu', label: `Sample ${name}`, position } as const;
      if (!signal.aborted) this.#rsus.push(await this.#open<Rsu>(Rsu, index, details, () => position));
    }
    for (const [index, name] of VEHICLES.entries()) {
      const details = { kind: 'vehicle', label: `Sample ${name}`, plate: plateOf(index) } as const;
      if (!signal.aborted)
        this.#vehicles.push(await this.#open<Obu>(Obu, index, details, () => along(metresOf(index))));
    }
    await Promise.all(this.#devices.map((device) => device.sync().catch(warnOfFault)));
    for (const rsu of this.#rsus) rsu.follow();
    await Promise.all(this.#vehicles.map((vehicle, index) => this.#call(vehicle, index).catch(warnOfFault)));
    this.#watch();
    let beats = 0;
    this.#timers.push(setInterval(() => this.#drive(beats++), BEAT));
    return { rsus: this.#rsus.length, vehicles: this.#vehicles.length };
  }

  /** Switches every device off. They keep their state, for another start. */
  async stop(): Promise<void> {
    for (const timer of this.#timers) clearInterval(timer);
    await Promise.allSettled(this.#devices.map((device) => device.close()));
  }

  get #devices(): Device[] {
    return [...this.#rsus, ...this.#vehicles];
  }

  async #open<Made extends Device>(
    deviceClass: DeviceClass<Made>,
    index: number,
    details: TokenRequest,
    position: () => Position,
  ): Promise<Made> {
    const name = `${details.kind}-${index}`;
    this.#places.set(name, position);
    const options = (): DeviceOptions & { url: string } => ({
      url: this.#url,
      storage: fileStorage(join(this.#folder, name)),
      transport: this.#air.transport(name),
      position,
    });
    const device = await deviceClass.open(options()).catch(async (error: unknown) => {
      if (!(error instanceof SakmpError) || error.code !== 'not-enrolled') throw error;
      // Kept, so that a start which was cut short is completed without a second device.
      const file = join(this.#folder, `${name}.token`);
      if (!existsSync(file)) {
        writeSecret(
          file,
          (await this.#operator.createToken({ ...details, expiresInSeconds: MAX_TOKEN_SECONDS })).token,
        );
      }
      return deviceClass.enrol({ ...options(), token: readFileSync(file, 'utf8') });
    });
    this.#names.set(device.id, `${device.id} (${details.plate ?? details.label})`);
    return device;
  }

  #drive(beat: number): void {
    for (const [index, vehicle] of this.#vehicles.entries()) {
      vehicle.broadcast(`At ${Math.round(metresOf(index))} m`).catch(warnOfFault);
      if (beat % this.#vehicles.length === index) this.#call(vehicle, index).catch(warnOfFault);
    }
  }

  async #call(vehicle: Obu, index: number): Promise<void> {
    const mast = `rsu-${Math.round(metresOf(index) / MAST_GAP)}`;
    const session = await vehicle.connect(mast);
    await session.send('The road is clear').finally(() => session.close());
    // A vehicle tells of a revocation only if it held the key, so each fetches those of all the others.
    if (this.#briefed.has(vehicle)) return;
    for (const { id } of this.#vehicles) if (!this.#knowing.has(id)) await vehicle.requestKey(id, mast);
    this.#briefed.add(vehicle);
  }

  #watch(): void {
    for (const device of this.#devices) {
      device.on('revoked', ({ id }) => {
        if (id === device.id || !this.#names.has(id)) return;
        this.#knowing.set(id, (this.#knowing.get(id) ?? new Set<Device>()).add(device));
        this.#untold.add(id);
      });
      device.on('session', ({ session: { peer: id } }) => {
        if (!this.#knowing.get(id)?.has(device)) return;
        this.#knowing.delete(id);
        this.#briefed.clear();
        print(
          { event: 'sample-back', id, by: device.id },
          `${this.#names.get(id)} is back: ${device.id} has accepted it.`,
        );
      });
    }
    this.#timers.push(setInterval(() => this.#tell(), GATHERING));
  }

  #tell(): void {
    for (const id of this.#untold) {
      const knowing = this.#knowing.get(id);
      if (!knowing) continue;
      const share = (all: readonly Device[]): { know: number; of: number } => {
        const others = all.filter((device) => device.id !== id && !device.isRevoked);
        return { know: others.filter((device) => knowing.has(device)).length, of: others.length };
      };
      const [rsus, vehicles] = [share(this.#rsus), share(this.#vehicles)];
      print(
        { event: 'sample-spread', id, rsus, vehicles },
        `${this.#names.get(id)} is shut out: ${rsus.know} of ${rsus.of} RSUs know it from the feed, and ${vehicles.know} of ${vehicles.of} vehicles from the radio.`,
      );
    }
    this.#untold.clear();
  }
}
