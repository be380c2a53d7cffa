import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type LocalRta, startLocalRta } from '../../client/cli/dev/local-rta.ts';
import { type Device, type DeviceOptions, memoryStorage, Obu, Rsu } from '../../client/index.ts';
import { udpTransport } from '../../client/node/index.ts';
import { OperatorClient } from '../../client/operator/client.ts';

/** A device on a loopback UDP socket. */
export type Listening<Enrolled extends Device> = Enrolled & { readonly address: string };

/** A throwaway RTA under `wrangler dev`, and the devices that are enrolled at it. */
export class Rig {
  readonly rta: LocalRta;
  readonly operator: OperatorClient;
  /** Removed with the rig. */
  readonly folder: string;
  readonly #devices: Device[] = [];

  private constructor(rta: LocalRta, folder: string) {
    this.rta = rta;
    this.operator = new OperatorClient(rta.url, rta.adminToken);
    this.folder = folder;
  }

  /** Runs `work` on a new rig, and leaves nothing behind. */
  static async with<Result>(work: (rig: Rig) => Promise<Result>): Promise<Result> {
    const folder = await mkdtemp(join(tmpdir(), 'sakmp-bench-'));
    let rig: Rig | undefined;
    try {
      rig = new Rig(await startLocalRta({ state: join(folder, 'rta'), port: 0 }), folder);
      return await work(rig);
    } finally {
      if (rig) await Promise.allSettled(rig.#devices.map((device) => device.close()));
      await rig?.rta.stop();
      await rm(folder, { recursive: true, force: true });
    }
  }

  rsu(options: Partial<DeviceOptions> = {}): Promise<Listening<Rsu>> {
    return this.#enrol('rsu', Rsu.enrol, options);
  }

  vehicle(options: Partial<DeviceOptions> = {}): Promise<Listening<Obu>> {
    return this.#enrol('vehicle', Obu.enrol, options);
  }

  /** Syncs every device and stops the RTA, so that it takes no CPU from what is measured. */
  async goOffline(): Promise<void> {
    for (const device of this.#devices) await device.sync();
    await this.rta.stop();
  }

  async #enrol<Enrolled extends Device>(
    kind: 'rsu' | 'vehicle',
    enrol: (options: DeviceOptions & { url: string; token: string }) => Promise<Enrolled>,
    options: Partial<DeviceOptions>,
  ): Promise<Listening<Enrolled>> {
    const { token } = await this.operator.createToken({ kind });
    const udp = await udpTransport('127.0.0.1:0');
    if (options.transport) await udp.close();
    const defaults = { storage: memoryStorage(), transport: udp, position: { lat: 1.35, lon: 103.82 } };
    const device = await enrol({ ...defaults, ...options, url: this.rta.url, token });
    this.#devices.push(device);
    return Object.assign(device, { address: udp.address });
  }
}
