import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import {
  DEFAULT_OPERATOR_TOKEN_SECONDS,
  MAX_LABEL_LENGTH,
  MAX_NAME_LENGTH,
  MAX_OPERATOR_TOKEN_SECONDS,
} from '../../../protocol/api/limits.ts';
import type { Operator, OperatorToken } from '../../../protocol/api/operators.ts';
import type { Role } from '../../../protocol/api/terms.ts';
import { rta, SESSION_IN_DOUBT } from '../data/session.ts';
import { Notice } from '../parts/elements/notice.tsx';
import { Choices } from '../parts/forms/choices.tsx';
import { Field } from '../parts/forms/field.tsx';
import type { Values } from '../parts/forms/form.tsx';
import { ChangeDialog } from './change.tsx';
import { IssueDialog } from './issue.tsx';

const ROLE_OPTIONS = [
  { value: 'viewer', label: 'Viewer', description: 'Reads and exports. Changes nothing.' },
  { value: 'operator', label: 'Operator', description: 'Also enrols, imports, revokes and decides on reports.' },
  { value: 'admin', label: 'Admin', description: 'Also manages operators and sets the policy.' },
] as const;

/** Adds an operator or, given one, changes their role and address. */
export function OperatorDialog({ operator }: { operator?: Operator }): VNode {
  // The name as the RTA spells it.
  const added = useRef('');
  const save = async ({ name = '', role, email, note }: Values): Promise<void> => {
    const request = { role: role as Role, email: email ?? null, note };
    if (operator) await rta.changeOperator(operator.name, request);
    else added.current = (await rta.addOperator({ name, ...request })).name;
    // An admin may have changed their own role.
    dispatchEvent(new Event(SESSION_IN_DOUBT));
  };
  return (
    <ChangeDialog
      title={operator ? `Change ${operator.name}` : 'Add an operator'}
      submit={operator ? 'Save' : 'Add operator'}
      change={save}
      next={operator ? undefined : () => <OperatorTokenDialog name={added.current} isNew />}
    >
      {!operator && (
        <Field label="Name" hint="For the audit log, which shows it in lower case. Accents and spaces are fine.">
          {(ties) => <input {...ties} name="name" maxLength={MAX_NAME_LENGTH} required />}
        </Field>
      )}
      <Choices legend="Role" name="role" options={ROLE_OPTIONS} initial={operator?.role ?? 'viewer'} />
      <Field label="Email address (optional)" hint="Lets them in through Cloudflare Access, if that is set up.">
        {(ties) => <input {...ties} name="email" type="email" defaultValue={operator?.email ?? ''} />}
      </Field>
    </ChangeDialog>
  );
}

/** Removes an operator. */
export function RemoveOperatorDialog({ name }: { name: string }): VNode {
  return (
    <ChangeDialog
      title={`Remove ${name}?`}
      submit={`Remove ${name}`}
      look="danger"
      change={({ note }) => rta.removeOperator(name, { note })}
    >
      <p>Their tokens and sessions end at once. The audit log keeps what they did.</p>
    </ChangeDialog>
  );
}

/** Issues a token for an operator. */
export function OperatorTokenDialog({ name, isNew }: { name: string; isNew?: boolean }): VNode {
  return (
    <IssueDialog
      title={`Issue a token for ${name}`}
      lifetime={{ usual: DEFAULT_OPERATOR_TOKEN_SECONDS, most: MAX_OPERATOR_TOKEN_SECONDS }}
      issue={({ label, note }, expiresInSeconds) => rta.createOperatorToken(name, { label, note, expiresInSeconds })}
      use={
        <>
          It signs {name} in here, and works on the command line as <code>SAKMP_TOKEN</code>.
        </>
      }
    >
      {isNew && (
        <Notice tone="good">
          <bdi>{name}</bdi> has been added. They need a token to sign in, unless they come through Cloudflare Access.
        </Notice>
      )}
      <Field label="Label (optional)" hint="Where it will be kept, so that you can tell it from their others.">
        {(ties) => <input {...ties} name="label" maxLength={MAX_LABEL_LENGTH} />}
      </Field>
    </IssueDialog>
  );
}

/** Revokes one of an operator's tokens. */
export function RevokeOperatorTokenDialog({ token: { number, operator, label } }: { token: OperatorToken }): VNode {
  return (
    <ChangeDialog
      title={`Revoke token ${number} of ${operator}?`}
      submit="Revoke the token"
      look="danger"
      change={({ note }) => rta.revokeOperatorToken(number, { note })}
    >
      {label && <bdi class="inset">{label}</bdi>}
      <p>It stops working at once, and so do the sessions that were started with it.</p>
    </ChangeDialog>
  );
}
