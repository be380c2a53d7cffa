import type { ComponentChildren, VNode } from 'preact';
import { Dialog, useDialog } from '../parts/dialog.tsx';
import { Form, NoteField, type Values } from '../parts/form.tsx';
import { reloadAll } from '../query.ts';

interface Props {
  title: string;
  submit: string;
  look?: 'danger';
  change: (values: Values) => Promise<unknown>;
  children: ComponentChildren;
}

/** Asks for one audited change, and closes when it is made. */
export function ChangeDialog({ title, submit, look, change, children }: Props): VNode {
  const { close } = useDialog();
  const send = async (values: Values): Promise<void> => {
    await change(values).finally(reloadAll);
    close();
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
