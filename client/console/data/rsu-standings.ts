import { useEffect, useRef, useState } from 'preact/hooks';
import type { Device } from '../../../protocol/api/devices.ts';
import { MAX_PAGE_ROWS } from '../../../protocol/api/limits.ts';
import type { RsuStanding } from '../../../protocol/api/status.ts';
import { RSU_STATES } from '../../../protocol/api/terms.ts';
import { type DeviceId, deviceId } from '../../../protocol/core/ids.ts';
import { PAGE_ROWS, PAGES_AT_ONCE, REFRESH, RSUS_PER_REFRESH } from '../limits.ts';
import { type Query, useQuery } from './query.ts';
import { rta } from './session.ts';

/** Active RSUs by ID. */
export type Standings = ReadonlyMap<string, RsuStanding>;

/** Every active RSU, and when that was asked. */
export interface Survey {
  readonly rsus: Standings;
  readonly time: string;
}

/** What RSUs can be filtered by. */
export const CONNECTIONS = [...RSU_STATES, 'never-connected', 'possible-clone'] as const;
export type Connection = (typeof CONNECTIONS)[number];

/** Whether an RSU falls under a filter. */
export function fits(rsu: RsuStanding, filter: Connection): boolean {
  if (filter === 'possible-clone') return rsu.isPossibleClone;
  if (filter === 'never-connected') return rsu.state === 'offline' && !rsu.connection && !rsu.acknowledged;
  return rsu.state === filter;
}

/** Keeps a survey of all active RSUs fresh. Until the first is whole, `known` has those that have come. */
export function useSurvey(): { query: Query<Survey>; known: Standings } {
  const [early, setEarly] = useState<{ rsus: Standings }>({ rsus: new Map() });
  const latest = useRef(0);
  useEffect(() => () => void latest.current++, []);
  const load = async (): Promise<Survey> => {
    const [round, time, rsus] = [++latest.current, new Date().toISOString(), new Map<string, RsuStanding>()];
    // A page covers a fixed run of IDs, so later ones need not wait for earlier ones.
    for (let first = 0, size = 1; round === latest.current; first += size, size = PAGES_AT_ONCE) {
      const starts = Array.from({ length: size }, (_, index) => deviceId('rsu', (first + index) * MAX_PAGE_ROWS));
      const pages = await Promise.all(starts.map((from) => rta.rsus({ from, limit: MAX_PAGE_ROWS })));
      for (const rsu of pages.flatMap(({ items }) => items)) rsus.set(rsu.id, rsu);
      setEarly({ rsus });
      if (pages.some(({ next }) => next === null)) break;
    }
    return { rsus, time };
  };
  const query = useQuery('survey', load, (last) => REFRESH * Math.ceil((last?.rsus.size || 1) / RSUS_PER_REFRESH));
  return { query, known: query.data?.rsus ?? early.rsus };
}

async function idsMatching(search: string): Promise<Set<string>> {
  const ids = new Set<string>();
  for (let after: string | null | undefined; after !== null; ) {
    const page = await rta.devices({ kind: 'rsu', status: 'active', search, after, limit: MAX_PAGE_ROWS });
    for (const { id } of page.items) ids.add(id);
    after = page.next;
  }
  return ids;
}

/** A page of the RSUs that fall under a filter and a search. `after` counts those on earlier pages. */
export async function findConnected(
  rsus: Standings,
  filter: Connection,
  search: string | undefined,
  after = '0',
): Promise<{ items: Device[]; next: string | null }> {
  const found = search === undefined ? rsus : await idsMatching(search);
  const all = [...rsus.values()].filter((rsu) => fits(rsu, filter) && found.has(rsu.id));
  const end = Number(after) + PAGE_ROWS;
  const items = await Promise.all(all.slice(Number(after), end).map(({ id }) => rta.device(id as DeviceId)));
  return { items, next: end < all.length ? `${end}` : null };
}
