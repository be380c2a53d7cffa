import type { ComponentChildren, VNode } from 'preact';

interface Props {
  title: string;
  /** Shown opposite the title. */
  aside?: ComponentChildren;
  /** For a table, which runs from edge to edge. */
  flush?: boolean;
  children: ComponentChildren;
}

/** A titled part of a page. */
export function Card({ title, aside, flush, children }: Props): VNode {
  return (
    <section class="card" aria-label={title}>
      <div class="card-head">
        <h2>{title}</h2>
        {aside}
      </div>
      {flush ? children : <div class="card-body stack">{children}</div>}
    </section>
  );
}
