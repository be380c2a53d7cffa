import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Device, DevicePage } from '../../../protocol/api/devices.ts';
import { MAX_TERM_LENGTH } from '../../../protocol/api/limits.ts';
import { DEVICE_STATUSES, DIRECTORY_NAMES } from '../../../protocol/api/terms.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { EXPORT_FORMATS, exportDevices } from '../../operator/fleet/export.ts';
import { findDevices } from '../data/find-devices.ts';
import { useJob } from '../data/job.ts';
import { useSettled } from '../data/query.ts';
import { CONNECTIONS, findConnected, useSurvey } from '../data/rsu-standings.ts';
import { rta } from '../data/session.ts';
import { EnrolButton } from '../dialogs/enrolment.tsx';
import { ResumeDialog, RevokeDialog } from '../dialogs/revoke.tsx';
import { download } from '../files/download.ts';
import { PAGE_ROWS } from '../limits.ts';
import { Button } from '../parts/elements/button.tsx';
import { Empty } from '../parts/elements/empty.tsx';
import { useDialog } from '../parts/layout/dialog.tsx';
import { Page } from '../parts/layout/page.tsx';
import { Tabs } from '../parts/layout/tabs.tsx';
import { JobState } from '../parts/loading/job-state.tsx';
import { Loaded } from '../parts/loading/loaded.tsx';
import { Paged } from '../parts/loading/paged.tsx';
import { DeviceTable, type Selection } from '../parts/registry/device-table.tsx';
import { choiceIn, navigate, withQuery } from '../router.ts';
import { Network } from '../rsus/network.tsx';
import { count, NOUNS, sentence } from '../wording.ts';

const FORMAT_NAMES = { csv: 'CSV', jsonl: 'JSON Lines' } as const;

function SelectionBar({ kind, devices, clear }: { kind: Kind; devices: Device[]; clear: () => void }): VNode {
  const { open } = useDialog();
  const [active, held] = (['active', 'suspended'] as const).map((wanted) =>
    devices.filter(({ status }) => status === wanted),
  );
  return (
    <div class="card toolbar selection">
      <strong role="status">{count(devices.length, NOUNS[kind])} selected</strong>
      <div class="row">
        <Button onClick={clear}>Clear</Button>
        {active?.[0] && (
          <Button icon="pause" onClick={() => open(<RevokeDialog verb="Suspend" devices={active} onDone={clear} />)}>
            Suspend…
          </Button>
        )}
        {held?.[0] && (
          <Button icon="play" onClick={() => open(<ResumeDialog devices={held} onDone={clear} />)}>
            Resume…
          </Button>
        )}
        <Button
          look="danger"
          icon="revoke"
          onClick={() => open(<RevokeDialog verb="Revoke" devices={devices} onDone={clear} />)}
        >
          Revoke selected…
        </Button>
      </div>
    </div>
  );
}

interface Props {
  kind: Kind;
  url: URL;
  survey?: ReturnType<typeof useSurvey>;
}

/** The vehicles or the RSUs, with search, filter and export. A selection lasts across pages and searches. */
export function DevicesPage({ kind, url, survey }: Props): VNode {
  const typed = url.searchParams.get('search') ?? '';
  const filter = {
    kind,
    status: choiceIn(url, 'status', DEVICE_STATUSES),
    search: useSettled(typed.trim()) || undefined,
  };
  // Only active RSUs have a connection.
  const hasConnections = survey !== undefined && (filter.status ?? 'active') === 'active';
  const connection = hasConnections ? choiceIn(url, 'connection', CONNECTIONS) : undefined;
  const [selection, setSelection] = useState<Selection>(new Map());
  const job = useJob();
  const plural = `${NOUNS[kind]}s`;
  const exports = EXPORT_FORMATS.map((format) => (
    <Button
      key={format}
      icon="download"
      off={job.busy || connection !== undefined}
      title={connection && 'An export cannot be filtered by connection.'}
      onClick={() =>
        download(job, DIRECTORY_NAMES[kind], format, (options) => exportDevices(rta, filter, format, options))
      }
    >
      Export {FORMAT_NAMES[format]}
    </Button>
  ));
  const empty =
    filter.status || filter.search || connection ? (
      <Empty icon="search" title={`No ${plural} match`}>
        Case, spaces and dashes make no difference. Try the first few characters, or another filter.
      </Empty>
    ) : (
      <Empty icon={kind} title={`No ${plural} yet`}>
        An operator enrols one with a token, or imports a file of public keys.
      </Empty>
    );
  const table = (load: (after: string | undefined) => Promise<Pick<DevicePage, 'items' | 'next'>>): VNode => (
    <Paged name={JSON.stringify([filter, connection])} load={load} empty={empty}>
      {(devices) => (
        <DeviceTable
          kind={kind}
          devices={devices}
          standings={survey?.known}
          selection={selection}
          onSelect={setSelection}
        />
      )}
    </Paged>
  );
  return (
    <Page
      title={sentence(plural)}
      actions={
        <>
          {exports}
          <EnrolButton kind={kind} />
        </>
      }
    >
      <JobState job={job} />
      {survey && <Network {...survey} filter={connection} />}
      <div class="card">
        <div class="toolbar">
          <input
            type="search"
            aria-label={`Filter ${plural}`}
            placeholder={`Filter ${plural}`}
            maxLength={MAX_TERM_LENGTH}
            value={typed}
            onInput={({ currentTarget }) => navigate(withQuery({ search: currentTarget.value }), 'replaceState')}
          />
          {hasConnections && (
            <select
              aria-label="Filter by connection"
              value={connection ?? ''}
              onChange={({ currentTarget }) => navigate(withQuery({ connection: currentTarget.value }))}
            >
              <option value="">Any connection</option>
              {CONNECTIONS.map((choice) => (
                <option key={choice} value={choice}>
                  {sentence(choice)}
                </option>
              ))}
            </select>
          )}
          <Tabs name="status" choices={['all', ...DEVICE_STATUSES]} current={filter.status ?? 'all'} />
        </div>
        {survey && connection ? (
          <Loaded query={survey.query}>
            {({ rsus }) => table((after) => findConnected(rsus, connection, filter.search, after))}
          </Loaded>
        ) : (
          table((after) => findDevices({ ...filter, after, limit: PAGE_ROWS }))
        )}
      </div>
      {selection.size > 0 && (
        <SelectionBar kind={kind} devices={[...selection.values()]} clear={() => setSelection(new Map())} />
      )}
    </Page>
  );
}

/** The RSUs, with their map and connections. */
export function RsusPage({ url }: { url: URL }): VNode {
  return <DevicesPage kind="rsu" url={url} survey={useSurvey()} />;
}
