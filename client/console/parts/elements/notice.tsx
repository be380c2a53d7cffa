import type { ComponentChildren, VNode } from 'preact';
import { Icon, type Tone } from './icon.tsx';

interface Props {
  tone: Tone;
  /** Set on a notice that appears while the page is open, so that a screen reader says it. */
  role?: 'alert' | 'status';
  action?: ComponentChildren;
  children: ComponentChildren;
}

/** A sentence or two that must not be missed. */
export function Notice({ tone, role, action, children }: Props): VNode {
  return (
    <div class={`notice ${tone}`} role={role}>
      <Icon name={tone} />
      <div class="breakable">{children}</div>
      {action}
    </div>
  );
}

/** What went wrong, if anything did. The RTA's messages give the cause and the remedy. */
export function Failure({ error, action }: { error: Error | undefined; action?: ComponentChildren }): VNode | null {
  if (!error) return null;
  return (
    <Notice tone="bad" role="alert" action={action}>
      {error.message}
    </Notice>
  );
}
