import type { VNode } from 'preact';
import type { ListedToken } from '../../../protocol/api/devices.ts';
import { TOKEN_STATUSES } from '../../../protocol/api/terms.ts';
import { rta, useRole } from '../data/session.ts';
import { ChangeDialog } from '../dialogs/change.tsx';
import { EnrolButton } from '../dialogs/enrolment.tsx';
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
import { choiceIn } from '../router.ts';
import { NOUNS, sentence } from '../wording.ts';

const FILTERS = [...TOKEN_STATUSES, 'all'] as const;
const TONES = { unused: 'info', used: 'good', expired: 'plain', void: 'plain' } as const;

function CancelButton({ token: { number, plate, label } }: { token: ListedToken }): VNode {
  const { open } = useDialog();
  const dialog = (
    <ChangeDialog
      title={`Cancel token ${number}?`}
      submit="Cancel the token"
      look="danger"
      change={({ note }) => rta.cancelToken(number, { note })}
    >
      {(plate || label) && (
        <p class="inset">
          <Marks plate={plate} label={label} />
        </p>
      )}
      <p>No device will be able to enrol with it.</p>
    </ChangeDialog>
  );
  return (
    <Button look="small risky" aria-label={`Cancel token ${number}`} onClick={() => open(dialog)}>
      Cancel
    </Button>
  );
}

/** The enrolment tokens that have been issued. */
export function TokensPage({ url }: { url: URL }): VNode {
  const status = choiceIn(url, 'status', FILTERS) ?? 'unused';
  const mayChange = useRole('operator');
  const empty = (
    <Empty icon="key" title={status === 'all' ? 'No tokens' : `No ${status} tokens`}>
      An operator issues one for each device that is to make its own key and enrol.
    </Empty>
  );
  return (
    <Page
      title="Enrolment tokens"
      lead="Each token lets one device register its key, once."
      actions={<EnrolButton kind="vehicle" />}
    >
      <div class="card">
        <div class="toolbar">
          <Tabs name="status" choices={FILTERS} current={status} />
        </div>
        <Paged name={status} load={(before?: number) => rta.tokens({ status, before, limit: PAGE_ROWS })} empty={empty}>
          {(tokens) => (
            <Table
              label="Enrolment tokens"
              rows={tokens}
              keyOf={({ number }) => number}
              columns={[
                { name: 'Token', part: 'title', cell: ({ number }) => <strong class="nowrap">No. {number}</strong> },
                { name: 'Status', part: 'title', cell: ({ status }) => <Badge tone={TONES[status]} word={status} /> },
                { name: 'Kind', cell: ({ kind }) => sentence(NOUNS[kind]) },
                {
                  name: 'For',
                  cell: (token) => (
                    <>
                      {token.id && <DeviceLink id={token.id} />} <Marks {...token} />
                    </>
                  ),
                },
                { name: 'Issued by', cell: ({ issuer }) => issuer },
                { name: 'Issued', part: 'minor', cell: ({ issued }) => <Time time={issued} /> },
                { name: 'Expiry', cell: ({ expires }) => <Time time={expires} /> },
                mayChange && {
                  name: 'Cancel',
                  part: 'action',
                  cell: (token) => token.status === 'unused' && <CancelButton token={token} />,
                },
              ]}
            />
          )}
        </Paged>
      </div>
    </Page>
  );
}
