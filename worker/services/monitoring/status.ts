import { bytesToHex } from '@noble/hashes/utils.js';
import { eq, getTableColumns } from 'drizzle-orm';
import { isoTime } from '../../../protocol/api/fields.ts';
import type { DirectoryStatus, Status } from '../../../protocol/api/status.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { conditionOf } from '../../objects/clients/sequencer.ts';
import type { Rta } from '../../platform/deployment.ts';
import { loggedVersion } from '../../registry/change-log.ts';
import { directories } from '../../registry/schema.ts';

async function directoryStatus({ db, env }: Rta, kind: Kind): Promise<DirectoryStatus> {
  const { version, time, halted, keyEpoch = null } = await conditionOf(env, kind);
  const row = await db
    .select({ ...getTableColumns(directories), logged: loggedVersion(kind) })
    .from(directories)
    .where(eq(directories.kind, kind))
    .get();
  const { active = 0, suspended = 0, revoked = 0, retired = 0, logged = 0 } = row ?? {};
  const counts = { active, suspended, revoked: revoked - suspended, retired };
  return { ...counts, version, logged, signed: time === null ? null : isoTime(time), halted, keyEpoch };
}

/** The RTA at a glance. It reads counters, so it costs the same at any size. */
export async function statusOf(rta: Rta): Promise<Status> {
  const [vehicles, rsus] = await Promise.all([directoryStatus(rta, 'vehicle'), directoryStatus(rta, 'rsu')]);
  const { keyEpoch, expires } = rta.signer.certificate;
  return {
    authority: bytesToHex(rta.authority),
    onlineKey: { epoch: keyEpoch, expires: isoTime(expires) },
    deviceUrl: rta.env.DEVICE_URL ?? null,
    vehicles,
    rsus,
  };
}
