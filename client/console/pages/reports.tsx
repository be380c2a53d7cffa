import type { VNode } from 'preact';
import type { FiledReport } from '../../../protocol/api/reports.ts';
import { REPORT_STATUSES } from '../../../protocol/api/terms.ts';
import type { DeviceId } from '../../../protocol/core/ids.ts';
import { rta } from '../data/session.ts';
import { ReportDialog } from '../dialogs/report.tsx';
import { PAGE_ROWS } from '../limits.ts';
import { Badge } from '../parts/elements/badge.tsx';
import { Button } from '../parts/elements/button.tsx';
import { Empty } from '../parts/elements/empty.tsx';
import { Time } from '../parts/elements/time.tsx';
import { useDialog } from '../parts/layout/dialog.tsx';
import { Page } from '../parts/layout/page.tsx';
import { Table } from '../parts/layout/table.tsx';
import { Tabs } from '../parts/layout/tabs.tsx';
import { Paged } from '../parts/loading/paged.tsx';
import { DeviceLink, Marks } from '../parts/registry/device.tsx';
import { choiceIn, HOME, withQuery } from '../router.ts';
import { distance, sentence } from '../wording.ts';

const FILTERS = [...REPORT_STATUSES, 'all'] as const;

function Aside({ text }: { text: string | null }): VNode {
  return (
    <p class="muted small">
      <bdi>{text}</bdi>
    </p>
  );
}

function ReportTable({ reports, withStatus }: { reports: FiledReport[]; withStatus: boolean }): VNode {
  const { open } = useDialog();
  return (
    <Table
      label="Reports"
      rows={reports}
      keyOf={({ id }) => id}
      columns={[
        {
          name: 'About',
          part: 'title',
          cell: (report) => (
            <>
              <DeviceLink id={report.subject} /> <Marks plate={report.subjectPlate} label={null} />
              <Aside text={report.subjectLabel} />
            </>
          ),
        },
        {
          name: 'Finding',
          cell: ({ reason, distanceMetres }) => (
            <>
              {sentence(reason)}
              <Aside text={distanceMetres === null ? null : `Claimed a place ${distance(distanceMetres)} away`} />
            </>
          ),
        },
        {
          name: 'Evidence',
          cell: ({ backed, misplacedMetres }) =>
            misplacedMetres !== null ? (
              <Badge tone="warn" word={`RSU ${distance(misplacedMetres)} out of place`} />
            ) : (
              <Badge tone={backed ? 'info' : 'warn'} word={backed ? 'Signed by the vehicle' : "RSU's word only"} />
            ),
        },
        {
          name: 'From',
          cell: (report) => (
            <>
              <DeviceLink id={report.reporter} /> <Aside text={report.reporterLabel} />
            </>
          ),
        },
        { name: 'When', cell: ({ time }) => <Time time={time} /> },
        withStatus && { name: 'Status', cell: ({ status }) => sentence(status) },
        {
          name: 'Review',
          part: 'action',
          cell: (report) => (
            <Button
              look="small"
              aria-label={`Review report ${report.id}`}
              onClick={() => open(<ReportDialog report={report} />)}
            >
              Review
            </Button>
          ),
        },
      ]}
    />
  );
}

/** The queue of what RSUs have reported. */
export function ReportsPage({ url }: { url: URL }): VNode {
  const subject = (url.searchParams.get('subject') ?? undefined) as DeviceId | undefined;
  const filter = { status: choiceIn(url, 'status', FILTERS) ?? 'open', subject };
  const empty = (
    <Empty icon="report" title={filter.status === 'all' ? 'No reports' : `No ${filter.status} reports`}>
      An RSU reports a vehicle that fails authentication, claims a place out of its range, or misbehaves.
    </Empty>
  );
  return (
    <Page
      title="Reports"
      lead={
        <>
          Signed findings from RSUs. The <a href={`${HOME}/policy`}>policy</a> says whether they revoke a vehicle
          without review.
        </>
      }
    >
      <div class="card">
        <div class="toolbar">
          <Tabs name="status" choices={FILTERS} current={filter.status} />
          {subject && (
            <span class="breakable">
              Only on {subject}. <a href={withQuery({ subject: '' })}>Show every device</a>
            </span>
          )}
        </div>
        <Paged
          name={JSON.stringify(filter)}
          load={(before?: number) => rta.reports({ ...filter, before, limit: PAGE_ROWS })}
          empty={empty}
        >
          {(reports) => <ReportTable reports={reports} withStatus={filter.status === 'all'} />}
        </Paged>
      </div>
    </Page>
  );
}
