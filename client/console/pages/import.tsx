import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { MAX_LABEL_LENGTH, MAX_MARK_LENGTH, MAX_NOTE_LENGTH } from '../../../protocol/api/limits.ts';
import { DIRECTORY_NAMES } from '../../../protocol/api/terms.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { type CheckedImport, checkImport, type ImportReport } from '../../operator/fleet/import.ts';
import { MAX_DOCUMENT_BYTES, MAX_FILE_ROWS, MAX_ROW_LENGTH, MEBIBYTE } from '../../operator/fleet/limits.ts';
import { useJob } from '../data/job.ts';
import { rta } from '../data/session.ts';
import { KIND_OPTIONS } from '../dialogs/enrolment.tsx';
import { Findings, SkipBadRows } from '../files/findings.tsx';
import { ImportPreview } from '../files/import-preview.tsx';
import { ReadingFields, readingOf } from '../files/reading.tsx';
import { SampleFileButton } from '../files/sample.tsx';
import { Button } from '../parts/elements/button.tsx';
import { Empty } from '../parts/elements/empty.tsx';
import { Notice } from '../parts/elements/notice.tsx';
import { Choices } from '../parts/forms/choices.tsx';
import { Field } from '../parts/forms/field.tsx';
import { Card } from '../parts/layout/card.tsx';
import { Facts } from '../parts/layout/facts.tsx';
import { Page } from '../parts/layout/page.tsx';
import { JobState } from '../parts/loading/job-state.tsx';
import { HOME } from '../router.ts';
import { count, NOUNS, number } from '../wording.ts';

const FORMAT = {
  Files: 'Workbooks (.xlsx), CSV or JSON; keys, certificates or requests in PEM or DER',
  Columns: 'Public key, and optionally label, VIN, plate, latitude and longitude',
  Keys: 'P-256, as hex, base64, PEM or JWK, or in columns x and y',
  Limits: `${number(MAX_FILE_ROWS)} rows of ${number(MAX_ROW_LENGTH)} characters; ${MAX_LABEL_LENGTH} for a label and ${MAX_MARK_LENGTH} for a VIN or plate; ${MAX_DOCUMENT_BYTES / MEBIBYTE} MiB for a workbook or a JSON array`,
};

const COLUMNS = {
  key: 'Key',
  plate: 'Plate',
  vin: 'VIN',
  label: 'Label',
  lat: 'Latitude',
  lon: 'Longitude',
  status: 'Status',
};

function Review({
  kind,
  checked,
  onBusy,
}: {
  kind: Kind;
  checked: CheckedImport;
  onBusy: (busy: boolean) => void;
}): VNode {
  const job = useJob();
  const [skip, setSkip] = useState(false);
  const [note, setNote] = useState('');
  const [report, setReport] = useState<ImportReport>();
  const { ready, outdated } = checked;
  const total = ready + outdated;
  const { unchanged, rejected } = report ?? checked;
  const run = (): Promise<void> =>
    job.run(async (options, tell) => {
      const onProgress = (done: number): void =>
        tell(`Imported ${number(done)} of ${count(total, 'row')}.`, done / total);
      onProgress(0);
      onBusy(true);
      setReport(
        await checked
          .run({ ...options, skipBadRows: skip, note: note.trim() || undefined, onProgress })
          .finally(() => onBusy(false)),
      );
    });
  const tallies = [
    { name: report ? 'Imported' : 'Ready', value: report?.imported ?? ready, tone: 'good' },
    ...(outdated > 0
      ? [{ name: report ? 'Updated' : 'To update', value: report?.updated ?? outdated, tone: 'warn' } as const]
      : []),
    { name: 'Unchanged', value: unchanged, tone: 'info' },
    { name: 'Rejected', value: rejected, tone: 'bad' },
  ] as const;
  return (
    <>
      <p role="status">{report ? 'The import is finished.' : 'This was a dry run. Nothing has been imported yet.'}</p>
      <Findings tallies={tallies} report={report ?? checked} />
      {!report && <ImportPreview checked={checked} />}
      {report && report.imported > 0 && (
        <Notice tone="good">
          {count(report.imported, NOUNS[kind])} can now fetch an ID by proving the key.{' '}
          <a href={`${HOME}/${DIRECTORY_NAMES[kind]}`}>See the {NOUNS[kind]}s</a>
        </Notice>
      )}
      {!report && total > 0 && (
        <>
          <SkipBadRows rejected={rejected} skip={skip} onChange={setSkip} />
          <Field label="Note for the audit log (optional)">
            {(ties) => (
              <input
                {...ties}
                maxLength={MAX_NOTE_LENGTH}
                onInput={({ currentTarget }) => setNote(currentTarget.value)}
              />
            )}
          </Field>
          <JobState job={job} />
          <div class="row">
            <Button look="primary" icon="upload" off={job.busy || (rejected > 0 && !skip)} onClick={run}>
              {ready > 0
                ? `Import ${count(ready, NOUNS[kind])}${outdated > 0 ? ` and update ${number(outdated)}` : ''}`
                : `Update ${count(outdated, NOUNS[kind])}`}
            </Button>
          </div>
        </>
      )}
    </>
  );
}

/** Imports a file of public keys: a dry run first, and then what the dry run showed. */
export function ImportPage(): VNode {
  const job = useJob();
  const [kind, setKind] = useState<Kind>('vehicle');
  const [checked, setChecked] = useState<CheckedImport>();
  const [importing, setImporting] = useState(false);
  const check = (event: SubmitEvent): void => {
    event.preventDefault();
    const values = new FormData(event.target as HTMLFormElement);
    const files = (values.getAll('file') as File[]).map((file) => ({ name: file.name, bytes: file }));
    const size = files.reduce((sum, { bytes }) => sum + bytes.size, 0);
    void job.run(async (options, tell) => {
      setChecked(undefined);
      const onProgress = ({ rows, bytes }: { rows: number; bytes: number }): void =>
        tell(`Checked ${count(rows, 'row')}.`, bytes / size);
      setChecked(
        await checkImport(rta, files, {
          ...options,
          ...readingOf(values),
          kind,
          update: values.has('update'),
          anchors: values.has('anchors'),
          onProgress,
        }),
      );
    });
  };
  return (
    <Page
      title="Import"
      lead="Register a fleet from a file of public keys. Running the same file again completes it without duplicates."
      actions={<SampleFileButton />}
    >
      <div class="columns top">
        <Card title="1. Choose the file">
          {/* A dry run holds only for the file and kind that it was made with. */}
          <form onSubmit={check} onChange={() => setChecked(undefined)}>
            <fieldset class="stack" disabled={job.busy || importing} aria-label="File to import">
              <Choices legend="It lists" name="kind" options={KIND_OPTIONS} initial="vehicle" onChange={setKind} />
              <Field label="File" hint="You can choose several, such as all in a folder.">
                {(ties) => <input {...ties} name="file" type="file" multiple required />}
              </Field>
              <label class="check">
                <input type="checkbox" name="update" />
                Update the details of devices that are registered
              </label>
              <label class="check">
                <input type="checkbox" name="anchors" />
                The keys are anchors, in the devices' hardware
              </label>
              <ReadingFields columns={COLUMNS} />
              <div class="row">
                <Button type="submit" look={checked ? '' : 'primary'}>
                  Check the file
                </Button>
              </div>
            </fieldset>
          </form>
          <div class="inset small">
            <Facts facts={FORMAT} />
          </div>
        </Card>
        <Card title="2. Review and import">
          <JobState job={job} />
          {checked && <Review kind={kind} checked={checked} onBusy={setImporting} />}
          {!checked && !job.busy && !job.error && (
            <Empty icon="upload" title="No file checked yet">
              The check changes nothing. It shows what would be imported, and each bad row with its cause.
            </Empty>
          )}
        </Card>
      </div>
    </Page>
  );
}
