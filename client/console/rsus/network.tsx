import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { RsuStanding } from '../../../protocol/api/status.ts';
import { RSU_STATES } from '../../../protocol/api/terms.ts';
import { type Query, useQuery } from '../data/query.ts';
import { type Connection, fits, type Standings, type Survey } from '../data/rsu-standings.ts';
import { NAMED_AT_ONCE } from '../limits.ts';
import { Empty } from '../parts/elements/empty.tsx';
import { Card } from '../parts/layout/card.tsx';
import { Loaded } from '../parts/loading/loaded.tsx';
import { FEED_TONES } from '../parts/registry/device.tsx';
import { CloneWarning, RsuLine } from '../parts/registry/rsu-connection.tsx';
import { Legend } from '../plots/mark.tsx';
import { count, exact, number, sentence } from '../wording.ts';
import type { Placed } from './map.tsx';

function loadMap(): Promise<typeof import('./map.tsx')> {
  return import('./map.tsx').catch(() => Promise.reject(new Error('The map did not load. Reload the page.')));
}

function Positions({ survey: { rsus, time }, filter }: { survey: Survey; filter: Connection | undefined }): VNode {
  const code = useQuery('map', loadMap);
  const { placed, shown, entries } = useMemo(() => {
    const placed = [...rsus.values()].filter((rsu): rsu is Placed => rsu.position !== null);
    const shown = filter ? placed.filter((rsu) => fits(rsu, filter)) : placed;
    const entries = RSU_STATES.map((state) => ({
      tone: FEED_TONES[state],
      text: `${sentence(state)} (${number(shown.filter((rsu) => rsu.state === state).length)})`,
    }));
    return { placed, shown, entries };
  }, [rsus, filter]);
  if (placed.length === 0) {
    return (
      <Empty icon="rsu" title="No RSU has a position">
        Give one in its token, in an import, or on its page.
      </Empty>
    );
  }
  return (
    <>
      <Loaded query={code}>{({ RsuMap }) => <RsuMap rsus={shown} />}</Loaded>
      <div class="row apart">
        <Legend entries={entries} />
        <span class="muted small">
          {filter && `Filter: ${sentence(filter)}. `}
          {placed.length < rsus.size && `${count(rsus.size - placed.length, 'RSU')} without a position. `}
          As of {exact(time)}
        </span>
      </div>
    </>
  );
}

function Stragglers({ rsus }: { rsus: Standings }): VNode {
  const late = useMemo(() => {
    const urgency = (rsu: RsuStanding): number => (rsu.isPossibleClone ? Number.MAX_VALUE : (rsu.lagSeconds ?? -1));
    const troubled = [...rsus.values()].filter((rsu) => rsu.state !== 'online' || rsu.isPossibleClone);
    return troubled.sort((a, b) => urgency(b) - urgency(a));
  }, [rsus]);
  if (late.length === 0) {
    return (
      <Empty icon="good" title="None">
        An RSU that lags or goes offline is listed here.
      </Empty>
    );
  }
  return (
    <ul class="stragglers">
      {late.slice(0, NAMED_AT_ONCE).map((rsu) => (
        <RsuLine key={rsu.id} rsu={rsu} />
      ))}
      {late.length > NAMED_AT_ONCE && <li class="muted">and {number(late.length - NAMED_AT_ONCE)} more</li>}
    </ul>
  );
}

interface Props {
  query: Query<Survey>;
  known: Standings;
  filter: Connection | undefined;
}

/** The active RSUs on a map, beside a list of those that need attention, furthest behind first. */
export function Network({ query, known, filter }: Props): VNode {
  const clones = useMemo(() => [...known.values()].filter((rsu) => rsu.isPossibleClone), [known, known.size]);
  const progress = !query.data && known.size > 0 && <span class="muted small">{count(known.size, 'RSU')} so far</span>;
  return (
    <>
      <CloneWarning ids={clones.map(({ id }) => id)} />
      <div class="network">
        <Card title="Map" aside={progress}>
          <Loaded query={query}>{(survey) => <Positions survey={survey} filter={filter} />}</Loaded>
        </Card>
        <Card title="Lagging or offline">{query.data && <Stragglers rsus={query.data.rsus} />}</Card>
      </div>
    </>
  );
}
