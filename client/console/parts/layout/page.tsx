import type { ComponentChildren, VNode } from 'preact';
import { useEffect } from 'preact/hooks';

interface Props {
  title: string;
  badge?: ComponentChildren;
  /** What the page is for. */
  lead?: ComponentChildren;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

/** A page's heading, actions and content. It also names the browser's tab. */
export function Page({ title, badge, lead, actions, children }: Props): VNode {
  useEffect(() => {
    document.title = `${title} · sakmp`;
  }, [title]);
  return (
    <div class="stack">
      <div class="page-head">
        <div>
          <div class="row">
            <h1>{title}</h1>
            {badge}
          </div>
          {lead && <p>{lead}</p>}
        </div>
        {actions && <div class="row">{actions}</div>}
      </div>
      {children}
    </div>
  );
}
