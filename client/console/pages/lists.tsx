import type { VNode } from 'preact';
import { RESUME, REVOKE, SUSPEND } from '../../operator/fleet/revocation.ts';
import { ResumeDialog, RevokeDialog } from '../dialogs/revoke.tsx';
import { ListFlow } from '../files/list-flow.tsx';
import { Page } from '../parts/layout/page.tsx';

const LISTS = {
  Suspend: {
    action: SUSPEND,
    already: 'Already out',
    lead: 'For a police list of stolen or lost vehicles. A hold can be undone.',
  },
  Resume: {
    action: RESUME,
    already: 'Not suspended',
    lead: 'For vehicles that have turned up. Revoked ones stay revoked.',
  },
  Revoke: {
    action: REVOKE,
    already: 'Already out',
    lead: 'For a recall, or keys that have leaked. A revocation is final.',
  },
};

/** Suspends, resumes or revokes the devices of a list. */
export function ListPage({ verb }: { verb: keyof typeof LISTS }): VNode {
  const { action, already, lead } = LISTS[verb];
  return (
    <Page title={`${verb} a list`} lead={`${lead} You can also tick devices on the Vehicles and RSUs pages.`}>
      <ListFlow
        action={action}
        already={already}
        confirm={(devices, run) =>
          verb === 'Resume' ? (
            <ResumeDialog devices={devices} run={run} />
          ) : (
            <RevokeDialog verb={verb} devices={devices} run={run} />
          )
        }
      />
    </Page>
  );
}
