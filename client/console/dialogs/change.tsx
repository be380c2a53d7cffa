import type { ComponentChildren, VNode } from 'preact';
import { reloadAll } from '../data/query.ts';
import { Form, NoteField, type Values } from '../parts/forms/form.tsx';
import { Dialog, useDialog } from '../parts/layout/dialog.tsx';

interface Props {
  title: string;
  submit: string;
  look?: 'danger';
  change: (values: Values) => Promise<unknown>;
  /** The dialog that follows, if one does. */
  next?: ((values: Values) => VNode) | undefined;
  children: ComponentChildren;
}

/** Asks for one audited change, and closes when it is made. */
export function ChangeDialog({ title, submit, look, change, next, children }: Props): VNode {
  const { open, close } = useDialog();
  const send = async (values: Values): Promise<void> => {
    await change(values).finally(reloadAll);
    if (next) open(next(values));
    else close();
  };
  return (
    <Dialog title={title}>
      <Form submit={submit} look={look} onSubmit={send} onCancel={close}>
        {children}
        <NoteField />
      </Form>
    </Dialog>
  );
}
