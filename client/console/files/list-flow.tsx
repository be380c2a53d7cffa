import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { Device } from '../../../protocol/api/devices.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { asText } from '../../operator/fleet/export.ts';
import {
  ActionProgress,
  type Apply,
  applyTo,
  decided,
  devicesOf,
  type ListAction,
  type ListRow,
  resolveList,
} from '../../operator/fleet/lists/list.ts';
import { readList } from '../../operator/fleet/lists/list-file.ts';
import { leftOut, problemsOf, resultListing, resultOf, undecidedOf } from '../../operator/fleet/lists/result.ts';
import { useJob } from '../data/job.ts';
import { rta } from '../data/session.ts';
import type { Outcome } from '../dialogs/removal.tsx';
import { Button } from '../parts/elements/button.tsx';
import { Empty } from '../parts/elements/empty.tsx';
import { Notice } from '../parts/elements/notice.tsx';
import { Field } from '../parts/forms/field.tsx';
import { Card } from '../parts/layout/card.tsx';
import { useDialog } from '../parts/layout/dialog.tsx';
import { JobState } from '../parts/loading/job-state.tsx';
import { count, sentence } from '../wording.ts';
import { download } from './download.ts';
import { Findings, SkipBadRows } from './findings.tsx';
import { Decisions, Matches } from './list-rows.tsx';
import { ReadingFields, readingOf } from './reading.tsx';

interface Props {
  action: ListAction;
  /** What the count of devices that need no change is called. */
  already: string;
  /** The dialog that confirms the action for these devices, and then calls `run` with the request that does it. */
  confirm: (devices: readonly Device[], run: (apply: Apply) => Promise<Outcome>) => VNode;
}

interface Resolved {
  readonly rows: readonly ListRow[];
  readonly remarks: readonly string[];
}

function sourceOf(values: FormData): Blob {
  const [text, file] = [`${values.get('text')}`, values.get('file') as File];
  if (!text.trim() === !file.name)
    throw new SakmpError('invalid-argument', 'Paste a list or choose a file, but not both.');
  // The mark says that pasted text is UTF-8, whichever encoding was chosen for a file.
  return file.name ? file : new Blob(['\ufeff', text]);
}

function Review({ action, already, confirm, resolved }: Props & { resolved: Resolved }): VNode {
  const { open } = useDialog();
  const saving = useJob();
  const [skip, setSkip] = useState(false);
  const [choices, setChoices] = useState<ReadonlyMap<ListRow, ListRow>>(new Map());
  const [applied] = useState(() => new ActionProgress());
  const [run, setRun] = useState<{ isWhole: boolean }>();
  const rows = useMemo(() => resolved.rows.map((row) => choices.get(row) ?? row), [resolved, choices]);
  const { verb, done } = action.words;
  const devices = devicesOf(rows);
  const due = devices.filter(action.changes);
  const bad = problemsOf(rows.filter(({ verdict }) => verdict === 'bad'));
  const undecided = undecidedOf(rows).length;
  const changed = (): number => [...applied.changed.values()].filter(Boolean).length;
  const act = async (apply: Apply): Promise<Outcome> => {
    let isWhole = false;
    try {
      await applyTo(devices, action, apply, applied);
      isWhole = true;
    } finally {
      setRun({ isWhole });
    }
    return { versions: applied.versions, unchanged: Math.max(0, due.length - changed()) };
  };
  const isOver = run?.isWhole === true;
  const acted = isOver ? changed() : due.length;
  const tallies = [
    { name: isOver ? sentence(done) : `To ${verb}`, value: acted, tone: isOver ? 'good' : 'warn' },
    { name: already, value: devices.length - acted, tone: 'info' },
    { name: 'Bad rows', value: bad.rejected, tone: 'bad' },
  ] as const;
  const leaveOut = (): void =>
    setChoices(new Map([...choices, ...undecidedOf(rows).map((row) => [row, decided(row, undefined)] as const)]));
  const save = (): Promise<void> =>
    download(saving, `${verb}-list`, 'csv', () => asText(resultListing(resultOf(rows, action, applied)), 'csv'));
  return (
    <>
      {changed() === 0 && !isOver ? (
        <p role="status">The list has been looked up. Nothing has been {done} yet.</p>
      ) : (
        <Notice tone={isOver ? 'good' : 'warn'}>
          {sentence(done)} {count(changed(), 'device')}.
          {verb !== 'resume' && " Each one's page shows which RSUs have confirmed."}
        </Notice>
      )}
      <Findings tallies={tallies} report={{ ...bad, remarks: [...resolved.remarks, ...leftOut(rows)] }} />
      {undecided > 0 && (
        <Notice
          tone="warn"
          action={
            !isOver &&
            undecided > 1 && (
              <Button look="small" onClick={leaveOut}>
                Leave them out
              </Button>
            )
          }
        >
          {isOver
            ? `Left undecided: ${count(undecided, 'row')}.`
            : `${count(undecided, 'row')} to decide: not a sure match.`}
        </Notice>
      )}
      {!isOver && (
        <Decisions
          rows={undecidedOf(resolved.rows)}
          choices={choices}
          onChoice={(row, device) => setChoices(new Map(choices).set(row, decided(row, device)))}
        />
      )}
      <Matches rows={rows} action={action} applied={applied} />
      {!isOver && due.length > 0 && <SkipBadRows rejected={bad.rejected} skip={skip} onChange={setSkip} />}
      <JobState job={saving} />
      <div class="row">
        {!isOver && due.length > 0 && (
          <Button
            look={verb === 'revoke' ? 'danger' : 'primary'}
            off={undecided > 0 || (bad.rejected > 0 && !skip)}
            onClick={() => open(confirm(due, act))}
          >
            {sentence(verb)} {count(due.length, 'device')}…
          </Button>
        )}
        <Button icon="download" onClick={save}>
          Save the full result
        </Button>
      </div>
    </>
  );
}

const COLUMNS = { plate: 'Plate', vin: 'VIN', id: 'ID', label: 'Label', key: 'Key', status: 'Status' };

/** Does an action to the devices of a pasted or uploaded list, after showing which device each row stands for. */
export function ListFlow(props: Props): VNode {
  const { action } = props;
  const job = useJob();
  const [resolved, setResolved] = useState<Resolved>();
  const forget = (): void => setResolved(undefined);
  const check = (event: SubmitEvent): void => {
    event.preventDefault();
    const values = new FormData(event.target as HTMLFormElement);
    const statuses = `${values.get('statuses')}`.split(',').filter((status) => status.trim());
    void job.run(async (options, tell) => {
      forget();
      const list = await readList(sourceOf(values), readingOf(values));
      tell('Looking the devices up…');
      setResolved({ rows: await resolveList(rta, list, action, { ...options, statuses }), remarks: list.remarks });
    });
  };
  return (
    <div class="columns top">
      <Card title="1. Give the list">
        <form onSubmit={check} onInput={forget} onReset={forget}>
          <fieldset class="stack" disabled={job.busy} aria-label={`List to ${action.words.verb}`}>
            <Field label="Paste it" hint="One plate, VIN, ID, fingerprint or public key on each line.">
              {(ties) => <textarea {...ties} class="mono" name="text" rows={8} spellcheck={false} />}
            </Field>
            <Field
              label="Or choose a file"
              hint="Such a list, or a workbook, CSV or JSON with those columns. An export will do."
            >
              {(ties) => <input {...ties} name="file" type="file" />}
            </Field>
            <Field
              label="Only rows with the status (optional)"
              hint="As --status, for a list with such a column: stolen, found"
            >
              {(ties) => <input {...ties} name="statuses" />}
            </Field>
            <ReadingFields columns={COLUMNS} />
            <div class="row">
              <Button type="submit" look={resolved ? '' : 'primary'}>
                Look up the devices
              </Button>
              <Button type="reset">Clear</Button>
            </div>
          </fieldset>
        </form>
      </Card>
      <Card title={`2. Review and ${action.words.verb}`}>
        <JobState job={job} />
        {resolved && <Review {...props} resolved={resolved} />}
        {!resolved && !job.busy && !job.error && (
          <Empty icon="revoke" title="No list looked up yet">
            Each row is shown beside its device, and only a sure match is acted on without your decision.
          </Empty>
        )}
      </Card>
    </div>
  );
}
