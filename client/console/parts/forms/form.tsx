import type { ComponentChildren, VNode } from 'preact';
import { MAX_NOTE_LENGTH } from '../../../../protocol/api/limits.ts';
import { useAction } from '../../data/query.ts';
import { Button } from '../elements/button.tsx';
import { Failure } from '../elements/notice.tsx';
import { Field } from './field.tsx';

/** A form's values by name, trimmed. An empty one is absent. */
export type Values = Partial<Record<string, string>>;

interface Props {
  /** The button's text, which says what will happen. */
  submit: string;
  look?: 'primary' | 'danger';
  onSubmit: (values: Values) => Promise<unknown>;
  onCancel?: (() => void) | undefined;
  children: ComponentChildren;
}

/** A form that is sent once at a time. After a failure it shows the cause and keeps what was typed. */
export function Form({ submit, look = 'primary', onSubmit, onCancel, children }: Props): VNode {
  const { busy, error, run } = useAction();
  const send = (event: SubmitEvent): void => {
    event.preventDefault();
    const entries = [...new FormData(event.target as HTMLFormElement)].map(([name, value]) => [
      name,
      `${value}`.trim(),
    ]);
    void run(() => onSubmit(Object.fromEntries(entries.filter(([, value]) => value))));
  };
  return (
    <form class="stack" onSubmit={send} autocomplete="off">
      {children}
      <Failure error={error} />
      <div class="row actions">
        {onCancel && <Button onClick={onCancel}>Cancel</Button>}
        <Button type="submit" look={look} off={busy}>
          {busy ? 'Working…' : submit}
        </Button>
      </div>
    </form>
  );
}

/** The `note` that every change can leave in the audit log. */
export function NoteField(): VNode {
  return (
    <Field label="Note for the audit log (optional)">
      {(ties) => <input {...ties} name="note" maxLength={MAX_NOTE_LENGTH} />}
    </Field>
  );
}
