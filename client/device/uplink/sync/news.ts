import { SakmpError } from '../../../../protocol/core/errors.ts';
import type { DeviceId } from '../../../../protocol/core/ids.ts';
import { KINDS, kindOf } from '../../../../protocol/core/ids.ts';
import { MAX_PARCEL_PAGES } from '../../../../protocol/core/limits.ts';
import { toText } from '../../../../protocol/core/text.ts';
import type { Parcel } from '../../../../protocol/directory/parcel.ts';
import { encodeWant } from '../../../../protocol/revocation/want.ts';
import type { Bulletins } from '../bulletins/bulletins.ts';
import type { Mirror } from '../directory/mirror.ts';
import { parcelled } from '../directory/parcelled.ts';
import type { Rta } from '../rta/rta.ts';
import type { Standing } from '../standing/monitor.ts';

/** The parts of a device that a sync brings up to date. */
export interface Synced {
  readonly id: DeviceId;
  readonly mirror: Mirror;
  readonly bulletins: Bulletins;
}

/** Fetches the directories, a vehicle's own proof and the bulletins. It gives the failures that did not stop the rest. */
export async function fetchNews(rta: Rta, { id, mirror, bulletins }: Synced, standing: Standing): Promise<unknown[]> {
  const askForParcel = (): Promise<Parcel | undefined> => {
    const held = { rsu: mirror.head('rsu')?.version, vehicle: mirror.head('vehicle')?.version };
    return rta.parcel({ id, held, want: toText(encodeWant(bulletins.want())) });
  };
  const failures: unknown[] = [];
  const asked = new Map(KINDS.map((kind) => [kind, mirror.head(kind)]));
  let parcel = await askForParcel();
  const source = parcel ? parcelled(parcel, rta, asked, (kind) => mirror.head(kind)) : rta;
  const isUnstored = (error: unknown): boolean => error instanceof SakmpError && error.code === 'storage-failed';
  await mirror.sync(source).catch((error: unknown) => {
    // A stale RSU directory, or a disk that takes nothing, is no reason to let a vehicle's proof expire too.
    if (!isUnstored(error) && !(error instanceof SakmpError && error.code === 'head-stale')) throw error;
    failures.push(error);
  });
  const certificate = mirror.trust?.certificate;
  if (kindOf(id) === 'vehicle' && certificate) {
    await Promise.resolve(parcel?.proof ?? rta.proof(id))
      .then((bytes) => standing.takeProof(bytes, certificate))
      .catch((error: unknown) => failures.push(error));
  }
  while (parcel && failures.every(isUnstored)) {
    const isUseful = parcel.pages.filter((page) => bulletins.take(page)).length > 0;
    const mayBeMore = parcel.pages.length === MAX_PARCEL_PAGES || bulletins.hasGaps;
    parcel = isUseful && mayBeMore ? await askForParcel() : undefined;
  }
  return failures;
}
