import type { VNode } from 'preact';
import type { FiledReport } from '../../../protocol/api/reports.ts';
import type { DeviceId } from '../../../protocol/core/ids.ts';
import { useAction } from '../data/query.ts';
import { rta, useRole } from '../data/session.ts';
import { Button } from '../parts/elements/button.tsx';
import { Failure, Notice } from '../parts/elements/notice.tsx';
import { Dialog, Done, useDialog } from '../parts/layout/dialog.tsx';
import { Facts } from '../parts/layout/facts.tsx';
import { DeviceLink, Marks } from '../parts/registry/device.tsx';
import { coordinates, distance, exact, sentence } from '../wording.ts';
import { ChangeDialog } from './change.tsx';
import { alone, RemovalDialog } from './removal.tsx';

function Backing({ report: { backed, misplacedMetres, reporter } }: { report: FiledReport }): VNode {
  if (misplacedMetres !== null) {
    return (
      <Notice tone="warn">
        <strong>The RSU may be at fault.</strong> It placed itself {distance(misplacedMetres)} from where{' '}
        <DeviceLink id={reporter} /> is registered, which makes honest vehicles look out of place. Check its{' '}
        <code>--at</code> and its registered position. No threshold counts this report.
      </Notice>
    );
  }
  return backed ? (
    <Notice tone="info">
      The vehicle's own signature backs this report. A relayed handshake can still make an honest vehicle look out of
      place.
    </Notice>
  ) : (
    <Notice tone="warn">
      This rests on the RSU's word alone. Anyone with a radio can fail a handshake in a vehicle's name.
    </Notice>
  );
}

function Decision({ report }: { report: FiledReport }): VNode {
  const { open } = useDialog();
  const { busy, error, run } = useAction();
  const isDoubtful = report.misplacedMetres !== null;
  const dismiss = (): void =>
    open(
      <ChangeDialog
        title={`Dismiss report ${report.id}?`}
        submit="Dismiss report"
        change={({ note }) => rta.dismissReport(report.id, { note })}
      >
        <p>{report.subject} keeps its key, and this report no longer counts towards a threshold.</p>
      </ChangeDialog>,
    );
  const revoke = async (): Promise<void> => {
    const device = await rta.device(report.subject as DeviceId);
    open(
      <RemovalDialog
        verb="Revoke"
        devices={[device]}
        remove={async ({ note }) => alone(await rta.revokeReported(report.id, { note }))}
      >
        <Facts facts={{ Reason: `Misbehaviour, on report ${report.id}` }} />
      </RemovalDialog>,
    );
  };
  return (
    <>
      <Failure error={error} />
      <div class="row actions">
        {!isDoubtful && <Button onClick={dismiss}>Dismiss…</Button>}
        <Button look={isDoubtful ? 'risky' : 'danger'} icon="revoke" off={busy} onClick={() => run(revoke)}>
          Revoke {report.subject}
          {isDoubtful && ' anyway'}…
        </Button>
        {isDoubtful && (
          <Button look="primary" autofocus onClick={dismiss}>
            Dismiss…
          </Button>
        )}
      </div>
    </>
  );
}

/** A report's evidence, with the two decisions if it is open and the operator may make them. */
export function ReportDialog({ report }: { report: FiledReport }): VNode {
  const mayDecide = useRole('operator');
  const { position, claimed, distanceMetres, status } = report;
  return (
    <Dialog title={`Report ${report.id}: ${sentence(report.reason)}`}>
      <Backing report={report} />
      <Facts
        facts={{
          About: (
            <>
              <DeviceLink id={report.subject} /> <Marks plate={report.subjectPlate} label={report.subjectLabel} />
            </>
          ),
          From: (
            <>
              <DeviceLink id={report.reporter} /> <Marks label={report.reporterLabel} />
            </>
          ),
          Observed: exact(report.time),
          Received: exact(report.received),
          'Seen at': position && coordinates(position),
          'Claimed to be at': claimed && coordinates(claimed),
          Distance: distanceMetres !== null && <strong>{distance(distanceMetres)}</strong>,
          Status: sentence(status),
        }}
      />
      <details>
        <summary>The signed report and its keys</summary>
        <div class="inset small">
          <Facts
            facts={{
              Report: <code>{report.evidence}</code>,
              "RSU's key": <code>{report.reporterKey}</code>,
              "Subject's key": <code>{report.subjectKey}</code>,
            }}
          />
        </div>
      </details>
      {status === 'open' && !mayDecide && <p class="muted">Deciding on it needs the operator role.</p>}
      {status === 'open' && mayDecide ? <Decision report={report} /> : <Done />}
    </Dialog>
  );
}
