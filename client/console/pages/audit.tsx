import type { VNode } from 'preact';
import type { AuditEntry, AuditQuery } from '../../../protocol/api/audit.ts';
import { MAX_NAME_LENGTH } from '../../../protocol/api/limits.ts';
import { AUDIT_ACTIONS } from '../../../protocol/api/terms.ts';
import type { DeviceId } from '../../../protocol/core/ids.ts';
import { exportLog } from '../../operator/fleet/export.ts';
import { useJob } from '../data/job.ts';
import { rta } from '../data/session.ts';
import { download } from '../files/download.ts';
import { PAGE_ROWS } from '../limits.ts';
import { Button } from '../parts/elements/button.tsx';
import { Empty } from '../parts/elements/empty.tsx';
import { Field } from '../parts/forms/field.tsx';
import { Page } from '../parts/layout/page.tsx';
import { Table } from '../parts/layout/table.tsx';
import { JobState } from '../parts/loading/job-state.tsx';
import { Paged } from '../parts/loading/paged.tsx';
import { ACTION_NAMES, Particulars } from '../parts/registry/audit-entry.tsx';
import { DeviceLink, Marks } from '../parts/registry/device.tsx';
import { choiceIn, navigate, withQuery } from '../router.ts';
import { exact } from '../wording.ts';

/** The start of a day in the reader's zone, which is the zone that the table shows. */
function midnight(day: string | undefined, daysLater: number): string | undefined {
  const time = new Date(`${day}T00:00`);
  time.setDate(time.getDate() + daysLater);
  return Number.isNaN(time.getTime()) ? undefined : time.toISOString();
}

function filterOf(url: URL): Omit<AuditQuery, 'before' | 'limit'> {
  const text = (name: string): string | undefined => url.searchParams.get(name)?.trim() || undefined;
  return {
    action: choiceIn(url, 'action', AUDIT_ACTIONS),
    actor: text('actor'),
    device: text('device') as DeviceId | undefined,
    since: midnight(text('from'), 0),
    until: midnight(text('to'), 1),
  };
}

function Filters({ url }: { url: URL }): VNode {
  const given = (name: string): string => url.searchParams.get(name) ?? '';
  const apply = (event: SubmitEvent): void => {
    event.preventDefault();
    navigate(withQuery(Object.fromEntries(new FormData(event.target as HTMLFormElement)) as Record<string, string>));
  };
  return (
    <form class="toolbar filters" onSubmit={apply}>
      <Field label="Action">
        {(ties) => (
          <select {...ties} name="action" value={given('action')}>
            <option value="">Any</option>
            {AUDIT_ACTIONS.map((action) => (
              <option key={action} value={action}>
                {ACTION_NAMES[action]}
              </option>
            ))}
          </select>
        )}
      </Field>
      <Field label="Who">
        {(ties) => <input {...ties} name="actor" maxLength={MAX_NAME_LENGTH} value={given('actor')} />}
      </Field>
      <Field label="Device ID">{(ties) => <input {...ties} name="device" value={given('device')} />}</Field>
      <Field label="First day">{(ties) => <input {...ties} name="from" type="date" value={given('from')} />}</Field>
      <Field label="Last day">{(ties) => <input {...ties} name="to" type="date" value={given('to')} />}</Field>
      <Button type="submit">Apply</Button>
    </form>
  );
}

function Entries({ entries }: { entries: AuditEntry[] }): VNode {
  return (
    <Table
      label="Audit log"
      rows={entries}
      keyOf={({ id }) => id}
      columns={[
        { name: 'Action', part: 'title', cell: ({ action }) => <strong class="nowrap">{ACTION_NAMES[action]}</strong> },
        {
          name: 'Device',
          part: 'title',
          cell: ({ device, plate }) =>
            device && (
              <>
                <DeviceLink id={device} /> <Marks plate={plate} label={null} />
              </>
            ),
        },
        { name: 'Who', cell: ({ actor }) => <bdi>{actor}</bdi> },
        {
          name: 'When',
          cell: ({ time }) => (
            <time class="nowrap" dateTime={time}>
              {exact(time)}
            </time>
          ),
        },
        {
          name: 'Details',
          cell: (entry) => (entry.reason || entry.note || entry.detail || entry.count) && <Particulars entry={entry} />,
        },
      ]}
    />
  );
}

/** Who changed what, when and why. The export holds every entry that matches the filters. */
export function AuditPage({ url }: { url: URL }): VNode {
  const filter = filterOf(url);
  const job = useJob();
  const save = (): Promise<void> => download(job, 'audit', 'csv', (options) => exportLog(rta, filter, options));
  const empty = (
    <Empty icon="log" title="No entries match">
      Widen the days, or clear a filter.
    </Empty>
  );
  return (
    <Page
      title="Audit log"
      lead="Every change, written in the same transaction as the change itself."
      actions={
        <Button icon="download" off={job.busy} onClick={save}>
          Export CSV
        </Button>
      }
    >
      <JobState job={job} />
      <div class="card">
        <Filters url={url} />
        <Paged
          name={JSON.stringify(filter)}
          load={(before?: number) => rta.audit({ ...filter, before, limit: PAGE_ROWS })}
          empty={empty}
        >
          {(entries) => <Entries entries={entries} />}
        </Paged>
      </div>
    </Page>
  );
}
