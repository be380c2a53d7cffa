import type { ComponentChildren, VNode } from 'preact';
import type { Query } from '../../data/query.ts';
import { Button } from '../elements/button.tsx';
import { Failure } from '../elements/notice.tsx';

/** Shows a query as loading, failed or done. Data that could not be refreshed stays, under the failure. */
export function Loaded<Data>({
  query,
  children,
}: {
  query: Query<Data>;
  children: (data: Data) => ComponentChildren;
}): VNode {
  const { data, error, reload } = query;
  if (data === undefined && !error) {
    return (
      <div class="loading" role="status" aria-label="Loading">
        <i />
        <i />
        <i />
      </div>
    );
  }
  return (
    <>
      <Failure
        error={error}
        action={
          <Button look="small" onClick={reload}>
            Try again
          </Button>
        }
      />
      {data !== undefined && children(data)}
    </>
  );
}
