import type { VNode } from 'preact';
import { useRole } from '../data/session.ts';
import { EnrolButton } from '../dialogs/enrolment.tsx';
import { SampleFileButton } from '../files/sample.tsx';
import { Notice } from '../parts/elements/notice.tsx';
import { Card } from '../parts/layout/card.tsx';
import { HOME } from '../router.ts';

/** What the overview shows until there are both a vehicle and an RSU. */
export function FirstSteps({ isEmpty }: { isEmpty: boolean }): VNode {
  const [mayChange, isAdmin] = [useRole('operator'), useRole('admin')];
  return (
    <>
      <Card title="First steps">
        <p>
          This is where vehicles and roadside units are registered, and where you shut out one that is stolen.
          {isEmpty && ' There are none yet.'}
          {!mayChange && ' Adding them needs the operator role.'}
        </p>
        <ol class="steps">
          <li>
            <h3>Add vehicles</h3>
            <p class="muted">
              Import a file of their plates and public keys. The sample has five made-up ones, and shows the columns.
            </p>
            <div class="row">
              {mayChange && (
                <a class="button primary" href={`${HOME}/import`}>
                  Import a file
                </a>
              )}
              <SampleFileButton />
            </div>
          </li>
          <li>
            <h3>Connect a roadside unit</h3>
            <p class="muted">
              A roadside unit (RSU) checks the vehicles that pass, and tells them who has been shut out. Give its
              position, and you get the commands that start one, which this computer can run too.
            </p>
            <div class="row">
              <EnrolButton kind="rsu" />
            </div>
          </li>
          <li>
            <h3>Shut a vehicle out</h3>
            <p class="muted">
              Type its plate in the search box, press Suspend, and watch each RSU confirm. Resume undoes that, while
              Revoke is final.
            </p>
          </li>
          {isAdmin && (
            <li>
              <h3>Let your colleagues in</h3>
              <p class="muted">
                Add each on <a href={`${HOME}/operators`}>Operators</a>, so that the audit log says who did what.
              </p>
            </li>
          )}
        </ol>
      </Card>
      {isEmpty && (
        <Notice tone="info">
          Only looking? <code>npx sakmp dev --sample</code> runs a separate authority on your computer, with a small
          fleet and live traffic. Stop any other local one first.
        </Notice>
      )}
    </>
  );
}
