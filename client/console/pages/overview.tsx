import type { ComponentChildren, VNode } from 'preact';
import type { Overview } from '../../../protocol/api/status.ts';
import { DEVICE_STATUSES, DIRECTORY_NAMES } from '../../../protocol/api/terms.ts';
import { KINDS } from '../../../protocol/core/ids.ts';
import { useQuery } from '../data/query.ts';
import { rta } from '../data/session.ts';
import { REFRESH } from '../limits.ts';
import { Badge } from '../parts/elements/badge.tsx';
import { Empty } from '../parts/elements/empty.tsx';
import { Icon, type IconName } from '../parts/elements/icon.tsx';
import { Notice } from '../parts/elements/notice.tsx';
import { Time } from '../parts/elements/time.tsx';
import { Card } from '../parts/layout/card.tsx';
import { Facts } from '../parts/layout/facts.tsx';
import { Page } from '../parts/layout/page.tsx';
import { Table } from '../parts/layout/table.tsx';
import { Loaded } from '../parts/loading/loaded.tsx';
import { DeviceLink, Marks } from '../parts/registry/device.tsx';
import { CloneWarning } from '../parts/registry/rsu-connection.tsx';
import { PropagationPlot } from '../plots/propagation.tsx';
import { HOME } from '../router.ts';
import { exact, latency, NOUNS, number, sentence, span } from '../wording.ts';
import { FirstSteps } from './first-steps.tsx';

interface FigureProps {
  path: string;
  icon: IconName;
  name: string;
  value: ComponentChildren;
  children: ComponentChildren;
}

function Figure({ path, icon, name, value, children }: FigureProps): VNode {
  return (
    <a class="card figure" href={`${HOME}/${path}`}>
      <span class="row">
        <Icon name={icon} />
        {name}
      </span>
      <span class="big">{value}</span>
      <span class="muted small">{children}</span>
    </a>
  );
}

function Figures({ overview: { feed, openReports, ...overview } }: { overview: Overview }): VNode {
  return (
    <div class="figures">
      {KINDS.map((kind) => {
        const { active, suspended, revoked, retired } = overview[DIRECTORY_NAMES[kind]];
        return (
          <Figure
            key={kind}
            path={DIRECTORY_NAMES[kind]}
            icon={kind}
            name={`Active ${NOUNS[kind]}s`}
            value={number(active)}
          >
            {number(suspended)}&nbsp;suspended, {number(revoked)}&nbsp;revoked, {number(retired)}&nbsp;retired
          </Figure>
        );
      })}
      <Figure
        path="rsus"
        icon="good"
        name="RSUs online"
        value={
          feed ? (
            <>
              {number(feed.online)} <small>of {number(overview.rsus.active)}</small>
            </>
          ) : (
            'Unknown'
          )
        }
      >
        {feed ? (
          <>
            <Badge tone={feed.lagging ? 'warn' : 'plain'} word={`${number(feed.lagging)} lagging`} />{' '}
            <Badge tone={feed.offline ? 'bad' : 'plain'} word={`${number(feed.offline)} offline`} />
          </>
        ) : (
          'The hubs did not answer'
        )}
      </Figure>
      <Figure path="reports" icon="report" name="Open reports" value={number(openReports)}>
        {openReports > 0 ? 'Waiting for a decision' : 'Nothing to review'}
      </Figure>
    </div>
  );
}

function Directories({ overview }: { overview: Overview }): VNode {
  const { authority, onlineKey, now } = overview;
  const rows = KINDS.map((kind) => ({ name: `${sentence(NOUNS[kind])}s`, ...overview[DIRECTORY_NAMES[kind]] }));
  const state = ({ halted, logged, version }: (typeof rows)[number]): VNode => {
    if (halted) return <Badge tone="bad" word="halted" />;
    return logged > version ? (
      <Badge tone="warn" word={`${number(logged - version)} to sign`} />
    ) : (
      <Badge tone="good" word="current" />
    );
  };
  return (
    <Card title="Signed directories" flush>
      <Table
        label="Directories"
        rows={rows}
        keyOf={({ name }) => name}
        columns={[
          { name: 'Directory', part: 'title', cell: ({ name }) => <strong>{name}</strong> },
          { name: 'State', part: 'title', cell: state },
          { name: 'Version', cell: ({ version }) => number(version) },
          {
            name: 'Signed',
            cell: ({ signed }) => (signed ? `${span(Math.max(0, Date.parse(now) - Date.parse(signed)))} ago` : 'Never'),
          },
        ]}
      />
      <div class="card-foot">
        <Facts
          facts={{
            'Online key': (
              <>
                Epoch {onlineKey.epoch}, valid until {exact(onlineKey.expires)}
              </>
            ),
            Authority: <code>{authority}</code>,
          }}
        />
      </div>
    </Card>
  );
}

function Revocations({ rows }: { rows: Overview['recentRevocations'] }): VNode {
  if (rows.length === 0) {
    return (
      <Empty icon="revoke" title="Nothing has been suspended or revoked">
        Find a device with the search box above.
      </Empty>
    );
  }
  return (
    <Table
      label="Recent revocations"
      rows={rows}
      keyOf={({ id, version }) => `${id} ${version}`}
      columns={[
        { name: 'ID', part: 'title', cell: ({ id }) => <DeviceLink id={id} /> },
        { name: 'Device', part: 'title', cell: (row) => <Marks {...row} /> },
        // No badge, which would pass for the present status of a device that has been resumed.
        { name: 'Action', cell: ({ action }) => (action === 'suspend' ? 'Hold' : 'Revocation') },
        { name: 'Reason', cell: ({ reason }) => sentence(reason) },
        { name: 'By', cell: ({ actor }) => actor },
        { name: 'When', cell: ({ time }) => <Time time={time} /> },
        {
          name: 'Confirmed in',
          part: 'minor',
          cell: ({ milliseconds }) => milliseconds !== null && latency(milliseconds),
        },
      ]}
    />
  );
}

/** How many kinds of device have ever been registered. */
function kindsIn({ vehicles, rsus }: Overview): number {
  return [vehicles, rsus].filter((counts) => DEVICE_STATUSES.some((status) => counts[status] > 0)).length;
}

/** The RTA at a glance, kept fresh. */
export function OverviewPage(): VNode {
  const query = useQuery(
    'overview',
    () => rta.overview(),
    () => REFRESH,
  );
  return (
    <Page title="Overview">
      <Loaded query={query}>
        {(overview) => (
          <>
            <CloneWarning ids={overview.clones} />
            {overview.warnings
              .filter(({ code }) => code !== 'possible-clone')
              .map(({ code, message }) => (
                <Notice key={message} tone={code === 'key-expiring' ? 'warn' : 'bad'} role="alert">
                  {message}
                </Notice>
              ))}
            {kindsIn(overview) < KINDS.length && <FirstSteps isEmpty={kindsIn(overview) === 0} />}
            {kindsIn(overview) > 0 && (
              <>
                <Figures overview={overview} />
                <div class="columns">
                  <Card title="Propagation time">
                    {overview.propagationTimes.length > 0 ? (
                      <PropagationPlot times={overview.propagationTimes} />
                    ) : (
                      <Empty icon="rsu" title="No times yet">
                        They appear once a change has reached a connected RSU.
                      </Empty>
                    )}
                  </Card>
                  <Directories overview={overview} />
                </div>
                <Card
                  title="Recent revocations and holds"
                  aside={
                    <span>
                      All <a href={`${HOME}/audit?action=revoke`}>revocations</a> or{' '}
                      <a href={`${HOME}/audit?action=suspend`}>holds</a>
                    </span>
                  }
                  flush
                >
                  <Revocations rows={overview.recentRevocations} />
                </Card>
              </>
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}
