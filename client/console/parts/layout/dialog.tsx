import { type ComponentChildren, createContext, type VNode } from 'preact';
import { useContext, useId, useLayoutEffect, useRef } from 'preact/hooks';
import { Button } from '../elements/button.tsx';

/** Shows a dialog over the page, or none. The shell holds it, so it outlives the row or result that opened it. */
export const DialogSlot = createContext<(dialog: VNode | null) => void>(() => {});

/** Opens and closes the one dialog. */
export function useDialog(): { open: (dialog: VNode) => void; close: () => void } {
  const show = useContext(DialogSlot);
  return { open: show, close: () => show(null) };
}

/** A modal dialog. A new `step`, by default a new title, moves the focus to that step's first field or main button. */
export function Dialog({
  title,
  step = title,
  children,
}: {
  title: string;
  step?: string;
  children: ComponentChildren;
}): VNode {
  const { close } = useDialog();
  const element = useRef<HTMLDialogElement>(null);
  const id = useId();
  useLayoutEffect(() => {
    const dialog = element.current;
    const opener = document.activeElement as HTMLElement | null;
    dialog?.showModal();
    return () => {
      dialog?.close();
      // The button that opened the dialog may be gone by now, as Revoke is after a revocation.
      if (!opener?.isConnected) document.querySelector('main')?.focus({ preventScroll: true });
    };
  }, []);
  useLayoutEffect(() => {
    const first = ['[autofocus]', 'input:not([type=radio]:not(:checked)):not([name=note])', 'input'].map((which) =>
      element.current?.querySelector<HTMLElement>(which),
    );
    first.find(Boolean)?.focus();
  }, [step]);
  return (
    <dialog
      ref={element}
      class="dialog"
      aria-labelledby={id}
      onClose={({ currentTarget }) => currentTarget.isConnected && close()}
    >
      <div class="dialog-head">
        <h2 id={id} class="breakable">
          {title}
        </h2>
        <Button look="quiet" icon="close" aria-label="Close" onClick={close} />
      </div>
      <div class="stack">{children}</div>
    </dialog>
  );
}

/** The button that ends a dialog's last step. */
export function Done(): VNode {
  return (
    <div class="row actions">
      <Button look="primary" autofocus onClick={useDialog().close}>
        Done
      </Button>
    </div>
  );
}
