import type { Propagation } from '../../../protocol/api/status.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type DeviceId, deviceId, type Kind } from '../../../protocol/core/ids.ts';
import { MAX_NAMED_RSUS } from '../../limits.ts';
import { clonesIn, spreadTime, surveyHubs } from '../../objects/clients/hubs.ts';
import { demandUnhalted } from '../../objects/clients/sequencer.ts';
import { hasSlot, slotsIn, unionOf } from '../../platform/contracts/slot-set.ts';
import type { Rta } from '../../platform/deployment.ts';
import { changeTimes } from '../../registry/change-log.ts';
import { findDevices } from '../../registry/devices/devices.ts';

/** How far a version has spread among the active RSUs, and who has not confirmed it. */
export async function propagationOf({ db, env }: Rta, kind: Kind, version: number): Promise<Propagation> {
  const [times, { live, answers }] = await Promise.all([
    // After a restore of D1, the RSUs may hold other contents under this version number than the log does.
    demandUnhalted(env, kind).then(() => changeTimes(db, kind, [version])),
    surveyHubs(env, (hub) => hub.tally(kind, version)),
  ]);
  const written = times.get(version);
  if (written === undefined && version > 0) {
    throw new SakmpError('version-unknown', `The ${kind} directory has no version ${version}. See the status.`);
  }
  const holders = unionOf(answers.map((tally) => tally.confirmed));
  const online = unionOf(answers.map((tally) => tally.online));
  const clones = clonesIn(live, answers);
  const pending = { count: 0, ids: [] as DeviceId[] };
  const offline = { count: 0, ids: [] as DeviceId[] };
  let total = 0;
  for (const slot of slotsIn(live)) {
    total++;
    // If two devices share a key, one's acknowledgement says nothing about the other.
    if (hasSlot(holders, slot) && !clones.includes(slot)) continue;
    const group = hasSlot(online, slot) || clones.includes(slot) ? pending : offline;
    if (group.count++ < MAX_NAMED_RSUS) group.ids.push(deviceId('rsu', slot));
  }
  const named = [...(await findDevices(db, [...pending.ids, ...offline.ids]))];
  const labels = Object.fromEntries(named.flatMap(([id, { label }]) => (label === null ? [] : [[id, label]])));
  const arrivals = answers.map(({ time }) => time);
  const milliseconds = written === undefined ? null : spreadTime(written, arrivals);
  const confirmed = total - pending.count - offline.count;
  return {
    kind,
    version,
    total,
    confirmed,
    pending,
    offline,
    labels,
    milliseconds,
    clones: clones.map((slot) => deviceId('rsu', slot)),
  };
}
