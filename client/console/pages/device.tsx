import type { VNode } from 'preact';
import type { AuditEntry } from '../../../protocol/api/audit.ts';
import type { DeviceWithOrigin as Device } from '../../../protocol/api/devices.ts';
import type { RsuStanding } from '../../../protocol/api/status.ts';
import { type DeviceId, parseId } from '../../../protocol/core/ids.ts';
import { type Query, useQuery } from '../data/query.ts';
import { rta, useRole } from '../data/session.ts';
import { AnchorDialog } from '../dialogs/anchor.tsx';
import { EditDialog } from '../dialogs/details.tsx';
import { ReregisterDialog } from '../dialogs/enrolment.tsx';
import { ReportDialog } from '../dialogs/report.tsx';
import { RetireDialog } from '../dialogs/retire.tsx';
import { HoldButton, RevokeButton } from '../dialogs/revoke.tsx';
import { PAGE_ROWS, REFRESH } from '../limits.ts';
import { Button } from '../parts/elements/button.tsx';
import { Empty } from '../parts/elements/empty.tsx';
import type { Tone } from '../parts/elements/icon.tsx';
import { Time } from '../parts/elements/time.tsx';
import { Card } from '../parts/layout/card.tsx';
import { useDialog } from '../parts/layout/dialog.tsx';
import { Facts } from '../parts/layout/facts.tsx';
import { Page } from '../parts/layout/page.tsx';
import { Loaded } from '../parts/loading/loaded.tsx';
import { Paged } from '../parts/loading/paged.tsx';
import { ACTION_NAMES, Particulars } from '../parts/registry/audit-entry.tsx';
import { DeviceLink, Marks, StatusBadge } from '../parts/registry/device.tsx';
import { PromiseAndLimit, PropagationStatus } from '../parts/registry/propagation-status.tsx';
import { CloneWarning, ConnectionBadge, endingOf, lagOf, softwareOf } from '../parts/registry/rsu-connection.tsx';
import { HOME } from '../router.ts';
import { ageOf, coordinates, exact, NOUNS, number, sentence } from '../wording.ts';

const HISTORY_TONES: Partial<Record<AuditEntry['action'], Tone>> = {
  revoke: 'bad',
  suspend: 'warn',
  resume: 'good',
  'dispute-key': 'bad',
  'recover-key': 'warn',
  enrol: 'good',
  join: 'good',
  import: 'good',
  reregister: 'good',
};

function Actions({ device }: { device: Device }): VNode {
  const { open } = useDialog();
  if (!useRole('operator')) return <span class="muted">Changes need the operator role.</span>;
  return (
    <>
      <Button onClick={() => open(<EditDialog device={device} />)}>Edit</Button>
      {device.status === 'active' && <Button onClick={() => open(<AnchorDialog device={device} />)}>Anchor</Button>}
      {device.status !== 'retired' && (
        <>
          {device.status !== 'suspended' && (
            <Button onClick={() => open(<ReregisterDialog device={device} />)}>Re-register</Button>
          )}
          <Button onClick={() => open(<RetireDialog device={device} />)}>Retire</Button>
        </>
      )}
      <HoldButton device={device} look="primary" />
      <RevokeButton device={device} look="danger" />
    </>
  );
}

function Feed({ query }: { query: Query<RsuStanding | null> }): VNode {
  return (
    <Card title="Connection">
      <Loaded query={query}>
        {(rsu) =>
          rsu && (
            <Facts
              facts={{
                State: <ConnectionBadge rsu={rsu} />,
                Since: rsu.connection && `${exact(rsu.connection.since)}, for ${ageOf(rsu.connection.since)}`,
                'Why it ended': endingOf(rsu),
                Software: softwareOf(rsu),
                Directories: lagOf(rsu),
                'Last confirmed': rsu.acknowledged && <Time time={rsu.acknowledged} />,
              }}
            />
          )
        }
      </Loaded>
    </Card>
  );
}

function OpenReports({ id }: { id: DeviceId }): VNode | null {
  const { open } = useDialog();
  const query = useQuery(id, () => rta.reports({ subject: id, status: 'open', limit: PAGE_ROWS }));
  if (!query.error && !query.data?.items.length) return null;
  const all = query.data?.next && <a href={`${HOME}/reports?subject=${id}`}>See all</a>;
  return (
    <Card title="Open reports" aside={all}>
      <Loaded query={query}>
        {({ items }) =>
          items.map((report) => (
            <div key={report.id} class="row apart">
              <span>
                <strong>{sentence(report.reason)}</strong>, from <DeviceLink id={report.reporter} />,{' '}
                <Time time={report.time} />
              </span>
              <Button
                look="small"
                aria-label={`Review report ${report.id}`}
                onClick={() => open(<ReportDialog report={report} />)}
              >
                Review
              </Button>
            </div>
          ))
        }
      </Loaded>
    </Card>
  );
}

function Identity({ device }: { device: Device }): VNode {
  const { id, kind, label, plate, vin, position, reason, note, publicKey, anchor, keySince } = device;
  return (
    <Card
      title="Details"
      aside={kind === 'vehicle' && <a href={`${HOME}/reports?status=all&subject=${id}`}>Reports on it</a>}
    >
      <Facts
        facts={{
          Kind: sentence(NOUNS[kind]),
          Label: label && <bdi>{label}</bdi>,
          Plate: plate && <bdi>{plate}</bdi>,
          VIN: vin && <bdi class="mono">{vin}</bdi>,
          Position: position && coordinates(position),
          [sentence(device.origin)]: exact(device.enrolled),
          'Heard from': device.origin === 'imported' && !device.lastHeard && 'Never: it has not fetched its ID',
          [sentence(device.status)]: device.status !== 'active' && exact(device.changed),
          Reason: reason && sentence(reason),
          Note: note && <bdi>{note}</bdi>,
          Fingerprint: publicKey && <code>{device.fingerprint}</code>,
          'Public key': publicKey ? <code>{publicKey}</code> : anchor && 'None yet: it has not joined',
          'Key age': keySince && `${ageOf(keySince)}, since ${exact(keySince)}`,
          Anchor: anchor ? <code>{anchor.publicKey}</code> : 'None',
        }}
      />
    </Card>
  );
}

function History({ id }: { id: DeviceId }): VNode {
  const empty = (
    <Empty icon="log" title="No entries">
      The audit log has nothing on this device.
    </Empty>
  );
  return (
    <Card title="History" flush>
      <Paged name={id} load={(before?: number) => rta.audit({ device: id, before, limit: PAGE_ROWS })} empty={empty}>
        {(entries) => (
          <ol class="card-body">
            {entries.map((entry) => (
              <li key={entry.id} class={`event ${HISTORY_TONES[entry.action] ?? 'plain'}`}>
                <strong>{ACTION_NAMES[entry.action]}</strong> by {entry.actor}
                <div class="muted small">
                  {exact(entry.time)}
                  {entry.version !== null && ` · version ${number(entry.version)}`}
                </div>
                <Particulars entry={entry} />
              </li>
            ))}
          </ol>
        )}
      </Paged>
    </Card>
  );
}

const REMOVALS = { suspended: 'suspension', revoked: 'revocation', retired: 'retirement' } as const;

function Panels({ device, feed }: { device: Device; feed: Query<RsuStanding | null> }): VNode {
  const { kind, status, version } = device;
  const id = device.id as DeviceId;
  return (
    <div class="columns top">
      {status === 'active' && <Identity device={device} />}
      <div class="stack">
        {status !== 'active' && (
          <Card title={`Progress of the ${REMOVALS[status]}`}>
            <PropagationStatus kind={kind} version={version} />
            <PromiseAndLimit />
          </Card>
        )}
        {status === 'active' && kind === 'rsu' && <Feed query={feed} />}
        {kind === 'vehicle' && <OpenReports id={id} />}
        <History id={id} />
      </div>
      {/* Once a device is out of service, the progress matters more and comes first. */}
      {status !== 'active' && <Identity device={device} />}
    </div>
  );
}

/** One device: what it is, what happened to it, and how far its removal has spread. */
export function DevicePage({ id }: { id: string }): VNode {
  const query = useQuery(id, async () => rta.device(parseId(id)));
  const device = query.data;
  const hasFeed = device?.kind === 'rsu' && device.status === 'active';
  const feed = useQuery(
    `${id} ${hasFeed}`,
    async () => (hasFeed && (await rta.rsu(parseId(id)))) || null,
    () => (hasFeed ? REFRESH : undefined),
  );
  return (
    <Page
      title={device?.id ?? 'Device'}
      badge={
        hasFeed ? feed.data && <ConnectionBadge rsu={feed.data} /> : device && <StatusBadge status={device.status} />
      }
      lead={device && <Marks {...device} />}
      actions={device && <Actions device={device} />}
    >
      <CloneWarning ids={feed.data?.isPossibleClone ? [feed.data.id] : []} />
      <Loaded query={query}>{(device) => <Panels device={device} feed={feed} />}</Loaded>
    </Page>
  );
}
