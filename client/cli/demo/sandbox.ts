import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Kind } from '../../../protocol/core/ids.ts';
import type { Position } from '../../../protocol/core/place.ts';
import type { Device, DeviceOptions, EnrolOptions } from '../../device/device.ts';
import type { Obu } from '../../device/obu.ts';
import type { Address } from '../../device/radio/api/transport.ts';
import type { Rsu } from '../../device/rsu.ts';
import { fileStorage } from '../../node/file-storage.ts';
import { udpTransport } from '../../node/udp.ts';
import { OperatorClient } from '../../operator/client.ts';
import { type LocalRta, startLocalRta } from '../dev/local-rta.ts';

/** A device of the demo, with where it listens. */
export type DemoDevice<Enrolled extends Device> = Enrolled & { readonly address: Address };

/** The devices of the demo. `trip` is how far along the road the car is. */
export interface DemoFleet {
  readonly gantry: DemoDevice<Rsu>;
  readonly bridge: DemoDevice<Rsu>;
  readonly car: DemoDevice<Obu>;
  readonly van: DemoDevice<Obu>;
  readonly bus: DemoDevice<Obu>;
  readonly trip: { metres: number };
}

/** The place `metres` along the demo's road, which follows the equator. */
export function along(metres: number): Position {
  return { lat: 0, lon: 30 + metres / 111_195 };
}

/** A throwaway RTA and devices on loopback, in a temporary folder. */
export class Sandbox {
  /** Those that hear no broadcasts, which is how a stolen vehicle ignores the news of itself. */
  readonly deaf = new Set<Device>();
  readonly #signal: AbortSignal;
  readonly #devices: DemoDevice<Device>[] = [];
  #folder: string | undefined;
  #rta: LocalRta | undefined;
  #starting: Promise<unknown> | undefined;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  get operator(): OperatorClient {
    return new OperatorClient(this.#rta?.url ?? '', this.#rta?.adminToken ?? '');
  }

  /** Starts the RTA, or starts it again with the same keys, data and port. */
  async startRta(): Promise<string> {
    this.#folder ??= await mkdtemp(join(tmpdir(), 'sakmp-demo-'));
    const starting = startLocalRta({
      state: join(this.#folder, 'rta'),
      port: this.#rta?.port ?? 0,
      signal: this.#signal,
    });
    this.#starting = starting.then((rta) => {
      this.#rta = rta;
    });
    await this.#starting;
    return (await starting).url;
  }

  async stopRta(): Promise<void> {
    await this.#rta?.stop();
  }

  /** Enrols a device with its own folder and UDP socket. Its broadcasts reach all the others. */
  async enrol<Enrolled extends Device>(
    kind: Kind,
    enrol: (options: EnrolOptions) => Promise<Enrolled>,
    label: string,
    position: DeviceOptions['position'],
  ): Promise<DemoDevice<Enrolled>> {
    const { token } = await this.operator.createToken({ kind, label });
    const udp = await udpTransport('127.0.0.1:0');
    const broadcast = async (frame: Uint8Array): Promise<void> => {
      await Promise.all(
        this.#devices.filter((device) => !this.deaf.has(device)).map(({ address }) => udp.send(frame, address)),
      );
    };
    const storage = fileStorage(join(this.#folder ?? '', label));
    const device = await enrol({
      url: this.#rta?.url ?? '',
      token,
      storage,
      position,
      transport: { ...udp, broadcast },
    });
    const enrolled = Object.assign(device, { address: udp.address });
    this.#devices.push(enrolled);
    return enrolled;
  }

  async syncAll(): Promise<void> {
    await Promise.all(this.#devices.map((device) => device.sync()));
  }

  /** Leaves nothing running and nothing on disk. */
  async clear(): Promise<void> {
    await Promise.allSettled([this.#starting, ...this.#devices.map((device) => device.close())]);
    await this.stopRta();
    if (this.#folder) await rm(this.#folder, { recursive: true, force: true, maxRetries: 3 });
  }
}
