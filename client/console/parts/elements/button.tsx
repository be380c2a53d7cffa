import type { ButtonHTMLAttributes, ComponentChildren, VNode } from 'preact';
import { Icon, type IconName } from './icon.tsx';

interface Props extends Pick<ButtonHTMLAttributes, 'type' | 'aria-label' | 'autofocus' | 'title'> {
  /** Any of `primary`, `danger`, `risky`, `quiet` and `small`. */
  look?: string;
  icon?: IconName;
  /** Unlike a disabled button, one that is off keeps the keyboard's focus. */
  off?: boolean;
  onClick?: () => void;
  children?: ComponentChildren;
}

/** A button. */
export function Button({ look = '', icon, off, onClick, children, ...rest }: Props): VNode {
  return (
    <button type="button" class={`button ${look}`} aria-disabled={off} onClick={off ? undefined : onClick} {...rest}>
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}
