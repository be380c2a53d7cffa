import type { VNode } from 'preact';
import { MAX_PAGE_ROWS } from '../../../protocol/api/limits.ts';
import type { RsuStanding } from '../../../protocol/api/status.ts';
import { RSU_STATES } from '../../../protocol/api/terms.ts';
import type { DeviceId } from '../../../protocol/ids.ts';
import { SECOND } from '../../../protocol/limits.ts';
import { MAX_PLOTTED_RSUS, NAMED_AT_ONCE, REFRESH } from '../limits.ts';
import { Legend } from '../plots/mark.tsx';
import { PositionPlot } from '../plots/positions.tsx';
import { useQuery } from '../query.ts';
import { pageOf } from '../router.ts';
import { rta } from '../session.ts';
import { count, number, sentence, span } from '../wording.ts';
import { Badge } from './badge.tsx';
import { Card } from './card.tsx';
import { DeviceLink, FEED_TONES, Marks } from './device.tsx';
import { Empty } from './empty.tsx';
import { Loaded } from './loaded.tsx';

interface Standings {
  readonly rsus: readonly RsuStanding[];
  readonly whole: boolean;
}

async function loadStandings(): Promise<Standings> {
  const rsus: RsuStanding[] = [];
  let from: string | null | undefined;
  while (from !== null && rsus.length < MAX_PLOTTED_RSUS) {
    const page = await rta.rsus({ from: from as DeviceId | undefined, limit: MAX_PAGE_ROWS });
    rsus.push(...page.items);
    from = page.next;
  }
  return { rsus, whole: from === null };
}

/** How far an RSU is behind, in words. */
export function lagOf({ versionsBehind, lagSeconds }: RsuStanding): string {
  if (versionsBehind === null) return 'Has confirmed nothing yet';
  if (versionsBehind === 0) return 'Up to date';
  return `${count(versionsBehind, 'version')} behind, for ${span((lagSeconds ?? 0) * SECOND)}`;
}

function Positions({ rsus, whole }: Standings): VNode {
  const placed = rsus.flatMap(({ position, ...rsu }) => (position ? { ...rsu, position } : []));
  if (placed.length === 0)
    return (
      <Empty icon="rsu" title="No RSU has a position">
        Give one in its token, in an import, or on its page.
      </Empty>
    );
  const points = placed.map((rsu) => ({
    position: rsu.position,
    tone: FEED_TONES[rsu.state],
    title: `${rsu.id} ${rsu.label ?? ''}: ${rsu.state}. ${lagOf(rsu)}.`,
    href: pageOf(rsu.id),
  }));
  const entries = RSU_STATES.map((state) => ({
    tone: FEED_TONES[state],
    text: `${sentence(state)} (${number(placed.filter((rsu) => rsu.state === state).length)})`,
  }));
  return (
    <>
      <PositionPlot label={`RSUs by position. ${entries.map(({ text }) => text).join(', ')}.`} points={points} />
      <div class="row apart">
        <Legend entries={entries} />
        <span class="muted small">
          {placed.length < rsus.length && `${count(rsus.length - placed.length, 'RSU')} without a position. `}
          {!whole && `Only the first ${count(rsus.length, 'RSU')} are covered here.`}
        </span>
      </div>
    </>
  );
}

function Stragglers({ rsus }: Standings): VNode {
  const lag = ({ lagSeconds }: RsuStanding): number => lagSeconds ?? Number.MAX_SAFE_INTEGER;
  const late = rsus.filter(({ state }) => state !== 'online').sort((a, b) => lag(b) - lag(a));
  if (late.length === 0)
    return (
      <Empty icon="good" title="None">
        An RSU that lags or goes offline is listed here.
      </Empty>
    );
  return (
    <ul class="stragglers">
      {late.slice(0, NAMED_AT_ONCE).map((rsu) => (
        <li key={rsu.id}>
          <div class="row">
            <Badge tone={FEED_TONES[rsu.state]} word={rsu.state} />
            <DeviceLink id={rsu.id} />
            <Marks label={rsu.label} />
          </div>
          <p class="muted small">{lagOf(rsu)}</p>
        </li>
      ))}
      {late.length > NAMED_AT_ONCE && <li class="muted">and {number(late.length - NAMED_AT_ONCE)} more</li>}
    </ul>
  );
}

/** The active RSUs on a plot, beside a list of those that need attention, furthest behind first. */
export function Network(): VNode {
  const query = useQuery('network', loadStandings, () => REFRESH);
  return (
    <div class="network">
      <Card title="By position and lag">
        <Loaded query={query}>{(standings) => <Positions {...standings} />}</Loaded>
      </Card>
      <Card title="Lagging or offline">{query.data && <Stragglers {...query.data} />}</Card>
    </div>
  );
}
