import { randomInt } from 'node:crypto';
import type { OperatorClient } from '../../client/operator/client.ts';
import { deviceId } from '../../protocol/core/ids.ts';
import { type Fleet, fingerprintOfPoint, type Vehicle } from '../rig/fleet.ts';
import { check, type Summary, summarise, timedAsync } from '../rig/measure.ts';

/** What an operator types to find a vehicle. No vehicle matches the last, so that search tries every index. */
const SEARCHES: Record<string, (vehicle: Vehicle, slot: number) => string> = {
  id: (_, slot) => deviceId('vehicle', slot),
  plate: ({ plate }) => plate.toLowerCase(),
  vin: ({ vin }) => vin,
  fingerprint: ({ key }) => fingerprintOfPoint(key).slice(0, 16),
  nothing: ({ plate }) => `${plate}?`,
};

/** Times an operator's revocations and searches, on vehicles picked at random. */
export class Probe {
  /** How many of the fleet the RTA has. */
  size: number;
  /** The version of the last revocation. */
  version = 0;
  readonly revoked = new Set<number>();
  readonly #operator: OperatorClient;
  readonly #fleet: Fleet;

  constructor(operator: OperatorClient, fleet: Fleet, size: number) {
    this.#operator = operator;
    this.#fleet = fleet;
    this.size = size;
  }

  /** Milliseconds from the call to its answer, which the RTA gives once it has stored a signed head. */
  revoke(): Promise<number> {
    check(this.revoked.size < this.size, 'there is a vehicle left to revoke');
    let slot = randomInt(this.size);
    while (this.revoked.has(slot)) slot = randomInt(this.size);
    this.revoked.add(slot);
    return timedAsync(async () => {
      const { status, version, vin } = await this.#operator.revoke(deviceId('vehicle', slot), { reason: 'stolen' });
      check(status === 'revoked' && version > this.version, 'the revocation made a version');
      check(vin === this.#fleet.at(slot).vin, 'IDs follow the order of the import');
      this.version = version;
    });
  }

  async measure(samples: number): Promise<{ revokeMs: Summary; searchMs: Record<string, Summary> }> {
    const revocations: number[] = [];
    const searches = Object.entries(SEARCHES).map(([by, term]) => ({ by, term, times: [] as number[] }));
    for (let round = 0; round < samples; round++) {
      revocations.push(await this.revoke());
      for (const { by, term, times } of searches) {
        const slot = randomInt(this.size);
        const search = term(this.#fleet.at(slot), slot);
        const expected = by === 'nothing' ? undefined : deviceId('vehicle', slot);
        const find = async (): Promise<void> =>
          check((await this.#operator.devices({ search })).items[0]?.id === expected, `a search by ${by} is right`);
        times.push(await timedAsync(find));
      }
    }
    const searchMs = Object.fromEntries(searches.map(({ by, times }) => [by, summarise(times)]));
    return { revokeMs: summarise(revocations), searchMs };
  }
}
