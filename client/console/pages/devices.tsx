import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Device, DevicePage } from '../../../protocol/api/devices.ts';
import { MAX_TERM_LENGTH } from '../../../protocol/api/limits.ts';
import { DEVICE_STATUSES, DIRECTORY_NAMES } from '../../../protocol/api/terms.ts';
import type { Kind } from '../../../protocol/ids.ts';
import { EXPORT_FORMATS, exportDevices } from '../../operator/fleet/export.ts';
import { EnrolButton } from '../dialogs/enrolment.tsx';
import { RevokeDialog, revokeShown } from '../dialogs/revoke.tsx';
import { download } from '../download.ts';
import { findDevices } from '../finding.ts';
import { useJob } from '../job.ts';
import { PAGE_ROWS } from '../limits.ts';
import { Button } from '../parts/button.tsx';
import { DeviceTable, type Selection } from '../parts/device-table.tsx';
import { useDialog } from '../parts/dialog.tsx';
import { Empty } from '../parts/empty.tsx';
import { JobState } from '../parts/job-state.tsx';
import { Network } from '../parts/network.tsx';
import { Page } from '../parts/page.tsx';
import { Paged } from '../parts/paged.tsx';
import { Tabs } from '../parts/tabs.tsx';
import { useSettled } from '../query.ts';
import { choiceIn, navigate, withQuery } from '../router.ts';
import { rta } from '../session.ts';
import { count, NOUNS, sentence } from '../wording.ts';

const FORMAT_NAMES = { csv: 'CSV', jsonl: 'JSON Lines' } as const;

function SelectionBar({ kind, devices, clear }: { kind: Kind; devices: Device[]; clear: () => void }): VNode {
  const { open } = useDialog();
  const confirm = (): void =>
    open(
      <RevokeDialog
        devices={devices}
        revoke={async (grounds) => {
          const outcome = await revokeShown(devices, grounds);
          clear();
          return outcome;
        }}
      />,
    );
  return (
    <div class="card toolbar selection">
      <strong role="status">{count(devices.length, NOUNS[kind])} selected</strong>
      <div class="row">
        <Button onClick={clear}>Clear</Button>
        <Button look="danger" icon="revoke" onClick={confirm}>
          Revoke selected…
        </Button>
      </div>
    </div>
  );
}

/** The vehicles or the RSUs, with search, filter and export. A selection lasts across pages and searches. */
export function DevicesPage({ kind, url }: { kind: Kind; url: URL }): VNode {
  const typed = url.searchParams.get('search') ?? '';
  const filter = {
    kind,
    status: choiceIn(url, 'status', DEVICE_STATUSES),
    search: useSettled(typed.trim()) || undefined,
  };
  const [selection, setSelection] = useState<Selection>(new Map());
  const job = useJob();
  const plural = `${NOUNS[kind]}s`;
  const load = (after: string | undefined): Promise<DevicePage> => findDevices({ ...filter, after, limit: PAGE_ROWS });
  const exports = EXPORT_FORMATS.map((format) => (
    <Button
      key={format}
      icon="download"
      off={job.busy}
      onClick={() =>
        download(job, DIRECTORY_NAMES[kind], format, (options) => exportDevices(rta, filter, format, options))
      }
    >
      Export {FORMAT_NAMES[format]}
    </Button>
  ));
  const empty =
    filter.status || filter.search ? (
      <Empty icon="search" title={`No ${plural} match`}>
        Case, spaces and dashes make no difference. Try the first few characters, or another status.
      </Empty>
    ) : (
      <Empty icon={kind} title={`No ${plural} yet`}>
        An operator enrols one with a token, or imports a file of public keys.
      </Empty>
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
      {kind === 'rsu' && <Network />}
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
          <Tabs name="status" choices={['all', ...DEVICE_STATUSES]} current={filter.status ?? 'all'} />
        </div>
        <Paged name={JSON.stringify(filter)} load={load} empty={empty}>
          {(devices) => <DeviceTable kind={kind} devices={devices} selection={selection} onSelect={setSelection} />}
        </Paged>
      </div>
      {selection.size > 0 && (
        <SelectionBar kind={kind} devices={[...selection.values()]} clear={() => setSelection(new Map())} />
      )}
    </Page>
  );
}
