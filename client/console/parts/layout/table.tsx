import type { ComponentChildren, VNode } from 'preact';

/** One column of a {@link Table}. */
interface Column<Row> {
  readonly name: string;
  readonly cell: (row: Row) => ComponentChildren;
  /** Replaces the name in the header. */
  readonly head?: ComponentChildren;
  /** On a phone, `title` cells share the first line and `detail` cells get a line each. `minor` ones need a wide screen. */
  readonly part?: 'select' | 'title' | 'detail' | 'minor' | 'action';
}

interface Props<Row> {
  label: string;
  rows: readonly Row[];
  keyOf: (row: Row) => string | number;
  /** `false` leaves a column out. */
  columns: readonly (Column<Row> | false)[];
}

/** A table that turns into a list of blocks on a phone. */
export function Table<Row>({ label, rows, keyOf, columns }: Props<Row>): VNode {
  const shown = columns.filter((column) => column !== false);
  return (
    <table aria-label={label}>
      <thead>
        <tr>
          {shown.map(({ name, head, part = 'detail' }) => (
            <th key={name} scope="col" class={`${part}-cell`}>
              {head ?? <span class={part === 'action' ? 'unseen' : undefined}>{name}</span>}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={keyOf(row)}>
            {shown.map(({ name, cell, part = 'detail' }) => {
              const content = cell(row);
              return (
                <td key={name} class={`${part}-cell`} data-name={name}>
                  {content ? <div>{content}</div> : null}
                </td>
              );
            })}
          </tr>
        ))}
      </tbody>
    </table>
  );
}
