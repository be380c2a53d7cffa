import { between } from 'drizzle-orm';
import { isoTime, positionOf } from '../../../protocol/api/fields.ts';
import type { RsuPage, RsuQuery, RsuStanding } from '../../../protocol/api/status.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type Kind, kindOf, packId, slotOf, unpackId } from '../../../protocol/core/ids.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import { surveyHubs } from '../../objects/clients/hubs.ts';
import { ask } from '../../platform/calls.ts';
import type { Receipt } from '../../platform/contracts/hub.ts';
import { hasSlot, unionOf } from '../../platform/contracts/slot-set.ts';
import type { Rta } from '../../platform/deployment.ts';
import { sequencerOf } from '../../platform/stubs.ts';
import { changeTimes } from '../../registry/change-log.ts';
import { devices } from '../../registry/schema.ts';

/** How far one RSU is behind in one directory. */
interface Lag {
  readonly versions: number;
  readonly milliseconds: number;
  readonly acknowledged: number;
}

/** The lag of each RSU that has acknowledged anything of this directory, by slot. */
async function lagsOf({ db, env }: Rta, kind: Kind, receipts: readonly Receipt[]): Promise<Map<number, Lag>> {
  // An RSU that has moved between hubs has a receipt in each. The latest comes last, and so wins in the map.
  const ordered = receipts.filter((receipt) => receipt.kind === kind).sort((one, other) => one.time - other.time);
  const [newest, written] = await Promise.all([
    ask(() => sequencerOf(env, kind).condition()),
    changeTimes(db, kind, [...new Set(ordered.map(({ version }) => version + 1))]),
  ]);
  const now = Date.now();
  return new Map(
    ordered.map(({ slot, version, time }) => {
      const versions = Math.max(0, newest.version - version);
      const milliseconds = versions === 0 ? 0 : Math.max(0, now - (written.get(version + 1) ?? now));
      return [slot, { versions, milliseconds, acknowledged: time }];
    }),
  );
}

function standingOf(
  isConnected: boolean,
  vehicles: Lag | undefined,
  rsus: Lag | undefined,
): Omit<RsuStanding, 'id' | 'label' | 'position' | 'connection' | 'isPossibleClone'> {
  const versionsBehind = vehicles && rsus ? vehicles.versions + rsus.versions : null;
  const connected = versionsBehind === 0 ? 'online' : 'lagging';
  const acknowledged = Math.max(vehicles?.acknowledged ?? 0, rsus?.acknowledged ?? 0);
  return {
    state: isConnected ? connected : 'offline',
    versionsBehind,
    lagSeconds: vehicles && rsus ? Math.max(vehicles.milliseconds, rsus.milliseconds) / SECOND : null,
    acknowledged: acknowledged > 0 ? isoTime(acknowledged) : null,
  };
}

/** The position, connection and lag of the active RSUs among some consecutive IDs. */
export async function listRsus(rta: Rta, { from = 'R-0', limit }: RsuQuery): Promise<RsuPage> {
  if (kindOf(from) !== 'rsu') throw new SakmpError('invalid-request', `${from} is a vehicle. Start from an RSU's ID.`);
  const [rows, { answers }] = await Promise.all([
    rta.db
      .select()
      .from(devices)
      .where(between(devices.id, packId(from), packId(from) + limit))
      .orderBy(devices.id),
    surveyHubs(rta.env, (hub) => hub.standings(slotOf(from), limit)),
  ]);
  const receipts = answers.flatMap((answer) => answer.receipts);
  const online = unionOf(answers.map((answer) => answer.online));
  const [vehicles, rsus] = await Promise.all([lagsOf(rta, 'vehicle', receipts), lagsOf(rta, 'rsu', receipts)]);
  const clones = new Set(answers.flatMap((answer) => answer.twins ?? []));
  const known = answers.flatMap((answer) => answer.connections ?? []).sort((a, b) => a.since - b.since);
  const connections = new Map(known.map((connection) => [connection.slot, connection]));
  const items = rows
    .slice(0, limit)
    .filter(({ status }) => status === 'active')
    .map(({ id: packed, label, lat, lon }) => {
      const id = unpackId(packed);
      const slot = slotOf(id);
      const standing = standingOf(hasSlot(online, slot), vehicles.get(slot), rsus.get(slot));
      const latest = connections.get(slot);
      // A deploy or an eviction may end a socket with no word to its hub.
      const ended = standing.state === 'offline' ? (latest?.ended ?? 'dropped') : null;
      const connection = latest ? { since: isoTime(latest.since), ended, software: latest.software } : null;
      return { id, label, position: positionOf(lat, lon), ...standing, connection, isPossibleClone: clones.has(slot) };
    });
  const beyond = rows[limit];
  return { items, next: beyond ? unpackId(beyond.id) : null };
}
