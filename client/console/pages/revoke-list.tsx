import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { SakmpError } from '../../../protocol/errors.ts';
import { type CheckedRevocations, checkRevocations } from '../../operator/fleet/revocation.ts';
import { parseRevocationList } from '../../operator/fleet/revocation-list.ts';
import type { Outcome } from '../dialogs/removal.tsx';
import { type Grounds, RevokeDialog } from '../dialogs/revoke.tsx';
import { useJob } from '../job.ts';
import { Button } from '../parts/button.tsx';
import { Card } from '../parts/card.tsx';
import { NamedDevices } from '../parts/device.tsx';
import { useDialog } from '../parts/dialog.tsx';
import { Empty } from '../parts/empty.tsx';
import { Field } from '../parts/field.tsx';
import { Findings, SkipBadRows } from '../parts/findings.tsx';
import { JobState } from '../parts/job-state.tsx';
import { Notice } from '../parts/notice.tsx';
import { Page } from '../parts/page.tsx';
import { rta } from '../session.ts';
import { count } from '../wording.ts';

function sourceOf(form: HTMLFormElement): Blob {
  const values = new FormData(form);
  const [text, file] = [`${values.get('text')}`, values.get('file') as File];
  if (!text.trim() === !file.name)
    throw new SakmpError('invalid-argument', 'Paste a list or choose a file, but not both.');
  return file.name ? file : new Blob([text]);
}

function Review({ checked }: { checked: CheckedRevocations }): VNode {
  const { open } = useDialog();
  const [skip, setSkip] = useState(false);
  const [revoked, setRevoked] = useState<number>();
  const { devices, rejected } = checked;
  const active = devices.filter(({ status }) => status === 'active');
  const revoke = async (grounds: Grounds): Promise<Outcome> => {
    const report = await checked.run({ ...grounds, skipBadRows: skip });
    setRevoked(report.revoked);
    return { versions: report.versions, unchanged: active.length - report.revoked };
  };
  if (revoked !== undefined)
    return (
      <Notice tone="good">Revoked {count(revoked, 'device')}. Each one's page shows which RSUs have confirmed.</Notice>
    );
  const tallies = [
    { name: 'To revoke', value: active.length, tone: 'warn' },
    { name: 'Already out', value: devices.length - active.length, tone: 'info' },
    { name: 'Bad rows', value: rejected, tone: 'bad' },
  ] as const;
  return (
    <>
      <p role="status">The list has been looked up. Nothing has been revoked yet.</p>
      <Findings tallies={tallies} report={checked} />
      {devices.length > 0 && <NamedDevices devices={devices} />}
      {active.length > 0 && (
        <>
          <SkipBadRows rejected={rejected} skip={skip} onChange={setSkip} />
          <div class="row">
            <Button
              look="danger"
              icon="revoke"
              off={rejected > 0 && !skip}
              onClick={() => open(<RevokeDialog devices={active} revoke={revoke} />)}
            >
              Revoke {count(active.length, 'device')}…
            </Button>
          </div>
        </>
      )}
    </>
  );
}

/** Revokes the devices of a pasted or uploaded list, after showing which device each line stands for. */
export function RevokeListPage(): VNode {
  const job = useJob();
  const [checked, setChecked] = useState<CheckedRevocations>();
  const forget = (): void => setChecked(undefined);
  const check = (event: SubmitEvent): void => {
    event.preventDefault();
    void job.run(async (options, tell) => {
      forget();
      const source = sourceOf(event.target as HTMLFormElement);
      tell('Looking the devices up…');
      setChecked(await checkRevocations(rta, await parseRevocationList(source), options));
    });
  };
  return (
    <Page
      title="Revoke a list"
      lead="For a recall or a police list. Every line is resolved to one device and shown before anything is revoked."
    >
      <div class="columns top">
        <Card title="1. Give the list">
          <form onSubmit={check} onInput={forget} onReset={forget}>
            <fieldset class="stack" disabled={job.busy} aria-label="List to revoke">
              <Field label="Paste it" hint="One plate, VIN, ID, fingerprint or public key on each line.">
                {(ties) => <textarea {...ties} class="mono" name="text" rows={8} spellcheck={false} />}
              </Field>
              <Field
                label="Or choose a file"
                hint="Such a list, or CSV or JSON Lines with those columns. An export will do."
              >
                {(ties) => <input {...ties} name="file" type="file" />}
              </Field>
              <div class="row">
                <Button type="submit" look={checked ? '' : 'primary'}>
                  Look up the devices
                </Button>
                <Button type="reset">Clear</Button>
              </div>
            </fieldset>
          </form>
        </Card>
        <Card title="2. Review and revoke">
          <JobState job={job} />
          {checked && <Review checked={checked} />}
          {!checked && !job.busy && !job.error && (
            <Empty icon="revoke" title="No list looked up yet">
              You can also tick devices on the Vehicles and RSUs pages, and revoke the selection.
            </Empty>
          )}
        </Card>
      </div>
    </Page>
  );
}
