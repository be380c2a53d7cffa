import type { VNode } from 'preact';
import type { AuditEntry } from '../../../protocol/api/audit.ts';
import type { Device } from '../../../protocol/api/devices.ts';
import { type DeviceId, parseId } from '../../../protocol/ids.ts';
import { AnchorDialog } from '../dialogs/anchor.tsx';
import { EditDialog } from '../dialogs/details.tsx';
import { ReregisterDialog } from '../dialogs/enrolment.tsx';
import { RetireDialog } from '../dialogs/retire.tsx';
import { RevokeButton } from '../dialogs/revoke.tsx';
import { PAGE_ROWS, REFRESH } from '../limits.ts';
import { ACTION_NAMES, Particulars } from '../parts/audit-entry.tsx';
import { Badge } from '../parts/badge.tsx';
import { Button } from '../parts/button.tsx';
import { Card } from '../parts/card.tsx';
import { FEED_TONES, Marks, StatusBadge } from '../parts/device.tsx';
import { useDialog } from '../parts/dialog.tsx';
import { Empty } from '../parts/empty.tsx';
import { Facts } from '../parts/facts.tsx';
import type { Tone } from '../parts/icon.tsx';
import { Loaded } from '../parts/loaded.tsx';
import { lagOf } from '../parts/network.tsx';
import { Page } from '../parts/page.tsx';
import { Paged } from '../parts/paged.tsx';
import { PromiseAndLimit, Spread } from '../parts/spread.tsx';
import { Time } from '../parts/time.tsx';
import { useQuery } from '../query.ts';
import { HOME } from '../router.ts';
import { rta, useRole } from '../session.ts';
import { ageOf, coordinates, exact, NOUNS, number, sentence } from '../wording.ts';

const HISTORY_TONES: Partial<Record<AuditEntry['action'], Tone>> = {
  revoke: 'bad',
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
          <Button onClick={() => open(<ReregisterDialog device={device} />)}>Re-register</Button>
          <Button onClick={() => open(<RetireDialog device={device} />)}>Retire</Button>
        </>
      )}
      <RevokeButton device={device} look="danger" />
    </>
  );
}

function Feed({ id }: { id: DeviceId }): VNode {
  const query = useQuery(
    id,
    () => rta.rsus({ from: id, limit: 1 }),
    () => REFRESH,
  );
  return (
    <Card title="Live feed">
      <Loaded query={query}>
        {({ items: [rsu] }) =>
          rsu && (
            <Facts
              facts={{
                State: <Badge tone={FEED_TONES[rsu.state]} word={rsu.state} />,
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
          Enrolled: exact(device.enrolled),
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

function Panels({ device }: { device: Device }): VNode {
  const { kind, status, version } = device;
  const id = device.id as DeviceId;
  return (
    <div class="columns top">
      {status === 'active' && <Identity device={device} />}
      <div class="stack">
        {status !== 'active' && (
          <Card title={`Progress of the ${status === 'revoked' ? 'revocation' : 'retirement'}`}>
            <Spread kind={kind} version={version} />
            <PromiseAndLimit />
          </Card>
        )}
        {status === 'active' && kind === 'rsu' && <Feed id={id} />}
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
  return (
    <Page
      title={device?.id ?? 'Device'}
      badge={device && <StatusBadge status={device.status} />}
      lead={device && <Marks {...device} />}
      actions={device && <Actions device={device} />}
    >
      <Loaded query={query}>{(device) => <Panels device={device} />}</Loaded>
    </Page>
  );
}
