import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { useQuery } from '../../data/query.ts';
import { Button } from '../elements/button.tsx';
import { Loaded } from './loaded.tsx';

interface Props<Item, Cursor> {
  /** Names the list with its filters. When it changes, paging starts again. */
  name: string;
  load: (cursor: Cursor | undefined) => Promise<{ items: Item[]; next: Cursor | null }>;
  empty: ComponentChildren;
  children: (items: Item[]) => ComponentChildren;
}

/** A list that the RTA gives a page at a time. Its cursors only lead forwards, so those passed are kept to go back. */
export function Paged<Item, Cursor>({ name, load, empty, children }: Props<Item, Cursor>): VNode {
  const [trail, setTrail] = useState({ name, cursors: [] as Cursor[] });
  const cursors = trail.name === name ? trail.cursors : [];
  const query = useQuery(JSON.stringify([name, cursors.at(-1)]), () => load(cursors.at(-1)));
  const next = query.data?.next ?? null;
  return (
    <>
      <Loaded query={query}>{({ items }) => (items.length > 0 ? children(items) : empty)}</Loaded>
      {(next !== null || cursors.length > 0) && (
        <div class="pager">
          <span class="muted" role="status">
            Page {cursors.length + 1}
          </span>
          <div class="row">
            <Button
              look="small"
              off={cursors.length === 0}
              onClick={() => setTrail({ name, cursors: cursors.slice(0, -1) })}
            >
              Previous
            </Button>
            <Button
              look="small"
              off={next === null}
              onClick={() => setTrail({ name, cursors: [...cursors, next as Cursor] })}
            >
              Next
            </Button>
          </div>
        </div>
      )}
    </>
  );
}
