import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { DAY, HOUR, SECOND } from '../../../protocol/core/limits.ts';
import { reloadAll } from '../data/query.ts';
import { Button } from '../parts/elements/button.tsx';
import { Notice } from '../parts/elements/notice.tsx';
import { Field } from '../parts/forms/field.tsx';
import { Form, NoteField, type Values } from '../parts/forms/form.tsx';
import { Dialog, Done, useDialog } from '../parts/layout/dialog.tsx';
import { exact, span } from '../wording.ts';

interface Issued {
  readonly token: string;
  readonly expires: string;
  /** What uses the token, ready for a shell. */
  readonly commands?: string;
}

interface Props {
  title: string;
  /** The token's lifetime in seconds. */
  lifetime: { usual: number; most: number };
  issue: (values: Values, expiresInSeconds: number) => Promise<Issued>;
  /** What to do with the token. */
  use: ComponentChildren;
  children: ComponentChildren;
}

const LIFETIMES = [HOUR, DAY, 7 * DAY, 30 * DAY, 90 * DAY, 365 * DAY].map((time) => time / SECOND);

function Secret({ text, what }: { text: string; what: 'token' | 'commands' }): VNode {
  const [outcome, setOutcome] = useState('');
  const copy = async (): Promise<void> => {
    try {
      await navigator.clipboard.writeText(text);
      setOutcome('Copied.');
    } catch {
      setOutcome(`The browser refused. Select the ${what} and copy by hand.`);
    }
  };
  return (
    <>
      <code class={`inset ${what === 'token' ? 'secret' : 'commands'}`}>{text}</code>
      <div class="row">
        <Button autofocus onClick={copy}>
          Copy {what}
        </Button>
        <span class="muted" role="status">
          {outcome}
        </span>
      </div>
    </>
  );
}

/** Asks for a token of any kind, then shows it this once. */
export function IssueDialog({ title, lifetime, issue, use, children }: Props): VNode {
  const { close } = useDialog();
  const [issued, setIssued] = useState<Issued>();
  if (issued) {
    return (
      <Dialog title="The token is ready">
        <Notice tone="warn">Copy it now. The RTA keeps only a hash, so it cannot be shown again.</Notice>
        <Secret text={issued.token} what="token" />
        <p class="muted">
          {use} It expires on {exact(issued.expires)}.
        </p>
        {issued.commands && <Secret text={issued.commands} what="commands" />}
        <Done />
      </Dialog>
    );
  }
  const send = async (values: Values): Promise<void> =>
    setIssued(await issue(values, Number(values.lifetime)).finally(reloadAll));
  return (
    <Dialog title={title}>
      <Form submit="Issue token" onSubmit={send} onCancel={close}>
        {children}
        <Field label="Valid for">
          {(ties) => (
            <select {...ties} name="lifetime">
              {LIFETIMES.filter((seconds) => seconds <= lifetime.most).map((seconds) => (
                <option key={seconds} value={seconds} selected={seconds === lifetime.usual}>
                  {span(seconds * SECOND)}
                </option>
              ))}
            </select>
          )}
        </Field>
        <NoteField />
      </Form>
    </Dialog>
  );
}
