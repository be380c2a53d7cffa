import { SakmpError } from '../../../../protocol/core/errors.ts';
import { KINDS, kindOf } from '../../../../protocol/core/ids.ts';
import { MAX_PARCEL_PAGES } from '../../../../protocol/core/limits.ts';
import { toText } from '../../../../protocol/core/text.ts';
import type { Parcel } from '../../../../protocol/directory/parcel.ts';
import { encodeWant } from '../../../../protocol/revocation/want.ts';
import { parcelled } from '../directory/parcelled.ts';
import type { Rta } from '../rta/rta.ts';
import type { SyncParts } from './parts.ts';

/** One sync: all that is new at the RTA, and a vehicle's passes. `rta` is another than the device's own during a move. */
export async function fetchNews(parts: SyncParts, rta = parts.rta): Promise<void> {
  const { registration, standing, wallet } = parts;
  const failures = await fetchSigned(parts, rta);
  if (rta === parts.rta) await registration.keepCurrent(rta);
  if (failures.length > 0) throw failures[0];
  await standing.confirmPublished();
  try {
    if (standing.ownProof) await wallet?.refill(rta, standing.ownProof.head.time);
  } finally {
    standing.endKeyChange();
  }
}

/** Fetches the directories, a vehicle's own proof and the bulletins. It gives the failures that did not stop the rest. */
async function fetchSigned({ id, mirror, bulletins, standing }: SyncParts, rta: Rta): Promise<unknown[]> {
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
  if (kindOf(id) === 'vehicle' && mirror.trust) {
    await Promise.resolve(parcel?.proof ?? rta.proof(id))
      .then((bytes) => standing.takeProof(bytes))
      .catch((error: unknown) => failures.push(error));
  }
  while (parcel && failures.every(isUnstored)) {
    const isUseful = parcel.pages.filter((page) => bulletins.take(page)).length > 0;
    const mayBeMore = parcel.pages.length === MAX_PARCEL_PAGES || bulletins.hasGaps;
    parcel = isUseful && mayBeMore ? await askForParcel() : undefined;
  }
  return failures;
}
