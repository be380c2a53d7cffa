import type { VNode } from 'preact';
import type { Operator, OperatorToken } from '../../../protocol/api/operators.ts';
import { useQuery } from '../data/query.ts';
import { rta } from '../data/session.ts';
import {
  OperatorDialog,
  OperatorTokenDialog,
  RemoveOperatorDialog,
  RevokeOperatorTokenDialog,
} from '../dialogs/operator.tsx';
import { PAGE_ROWS } from '../limits.ts';
import { Badge } from '../parts/elements/badge.tsx';
import { Button } from '../parts/elements/button.tsx';
import { Empty } from '../parts/elements/empty.tsx';
import { Time } from '../parts/elements/time.tsx';
import { Card } from '../parts/layout/card.tsx';
import { useDialog } from '../parts/layout/dialog.tsx';
import { Page } from '../parts/layout/page.tsx';
import { Table } from '../parts/layout/table.tsx';
import { Loaded } from '../parts/loading/loaded.tsx';
import { Paged } from '../parts/loading/paged.tsx';
import { sentence } from '../wording.ts';

const TOKEN_TONES = { active: 'good', expired: 'plain', revoked: 'bad' } as const;

function People({ operators }: { operators: Operator[] }): VNode {
  const { open } = useDialog();
  if (operators.length === 0) {
    return (
      <Empty icon="people" title="No named operators yet">
        Add one for each person, so that the audit log says who acted.
      </Empty>
    );
  }
  const admins = operators.filter(({ role }) => role === 'admin');
  const actions = (operator: Operator): VNode => {
    const { name } = operator;
    const isLastAdmin = admins.length === 1 && admins[0] === operator;
    return (
      <div class="row">
        <Button
          look="small"
          aria-label={`Issue token for ${name}`}
          onClick={() => open(<OperatorTokenDialog name={name} />)}
        >
          Issue token
        </Button>
        <Button look="small" aria-label={`Change ${name}`} onClick={() => open(<OperatorDialog operator={operator} />)}>
          Change
        </Button>
        <Button
          look="small risky"
          aria-label={`Remove ${name}`}
          off={isLastAdmin}
          onClick={() => open(<RemoveOperatorDialog name={name} />)}
        >
          Remove
        </Button>
      </div>
    );
  };
  return (
    <>
      <Table
        label="Operators"
        rows={operators}
        keyOf={({ name }) => name}
        columns={[
          { name: 'Name', part: 'title', cell: ({ name }) => <strong class="breakable">{name}</strong> },
          { name: 'Role', cell: ({ role }) => sentence(role) },
          { name: 'Email', cell: ({ email }) => email && <bdi>{email}</bdi> },
          { name: 'Added', part: 'minor', cell: ({ created }) => <Time time={created} /> },
          { name: 'Actions', part: 'action', cell: actions },
        ]}
      />
      {admins.length === 1 && (
        <p class="card-foot muted small">The last admin cannot be removed or demoted. Add another first.</p>
      )}
    </>
  );
}

function Tokens({ tokens }: { tokens: OperatorToken[] }): VNode {
  const { open } = useDialog();
  const revoke = (token: OperatorToken): VNode | false =>
    token.status === 'active' && (
      <Button
        look="small risky"
        aria-label={`Revoke token ${token.number}`}
        onClick={() => open(<RevokeOperatorTokenDialog token={token} />)}
      >
        Revoke
      </Button>
    );
  return (
    <Table
      label="Operators' tokens"
      rows={tokens}
      keyOf={({ number }) => number}
      columns={[
        { name: 'Token', part: 'title', cell: ({ number }) => <strong class="nowrap">No. {number}</strong> },
        { name: 'Status', part: 'title', cell: ({ status }) => <Badge tone={TOKEN_TONES[status]} word={status} /> },
        { name: 'Operator', cell: ({ operator }) => operator },
        { name: 'Label', cell: ({ label }) => label && <bdi>{label}</bdi> },
        { name: 'Issued by', part: 'minor', cell: ({ issuer }) => issuer },
        { name: 'Expiry', cell: ({ expires }) => <Time time={expires} /> },
        { name: 'Revoke', part: 'action', cell: revoke },
      ]}
    />
  );
}

/** Who may use this RTA, and with which tokens. */
export function OperatorsPage(): VNode {
  const { open } = useDialog();
  const query = useQuery('operators', () => rta.operators());
  const empty = (
    <Empty icon="key" title="No tokens yet">
      An operator needs a token, or Cloudflare Access, to sign in.
    </Empty>
  );
  return (
    <Page
      title="Operators"
      lead="Viewers read. Operators also change devices and decide on reports. Admins also manage people and the policy."
      actions={
        <Button look="primary" icon="plus" onClick={() => open(<OperatorDialog />)}>
          Add an operator
        </Button>
      }
    >
      <Card title="People" flush>
        <Loaded query={query}>{({ items }) => <People operators={items} />}</Loaded>
      </Card>
      <Card title="Their tokens" flush>
        <Paged name="tokens" load={(before?: number) => rta.operatorTokens({ before, limit: PAGE_ROWS })} empty={empty}>
          {(tokens) => <Tokens tokens={tokens} />}
        </Paged>
      </Card>
    </Page>
  );
}
