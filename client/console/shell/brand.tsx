import type { VNode } from 'preact';
import { Icon } from '../parts/elements/icon.tsx';

/** The product's mark and name. */
export function Brand(): VNode {
  return (
    <div class="brand">
      <Icon name="road" />
      sakmp
    </div>
  );
}
