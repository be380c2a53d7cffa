import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Device } from '../../../protocol/api/devices.ts';
import type { ActionProgress, ListAction, ListRow } from '../../operator/fleet/lists/list.ts';
import { outcomeOf, type Undecided } from '../../operator/fleet/lists/result.ts';
import { NAMED_AT_ONCE } from '../limits.ts';
import { Badge } from '../parts/elements/badge.tsx';
import { Button } from '../parts/elements/button.tsx';
import { DeviceSummary } from '../parts/registry/device.tsx';
import { number } from '../wording.ts';

/** A list of any length, drawn a part at a time. */
function Rows<Row extends ListRow>({
  label,
  rows,
  draw,
}: {
  label: string;
  rows: readonly Row[];
  draw: (row: Row) => VNode;
}): VNode | null {
  const [shown, setShown] = useState(NAMED_AT_ONCE);
  if (rows.length === 0) return null;
  return (
    <>
      <h3>{label}</h3>
      <ul class="inset breakable" aria-label={label}>
        {rows.slice(0, shown).map((row) => (
          <li key={row.row}>{draw(row)}</li>
        ))}
        {rows.length > shown && (
          <li>
            <Button look="small" onClick={() => setShown(shown + NAMED_AT_ONCE)}>
              Show more of the other {number(rows.length - shown)}
            </Button>
          </li>
        )}
      </ul>
    </>
  );
}

function Input({ row: { row, input } }: { row: ListRow }): VNode {
  return (
    <span>
      <span class="muted">Row {row}:</span> <bdi class="mono">{input}</bdi>
    </span>
  );
}

/** The near and ambiguous rows, each with a choice of its devices or none. */
export function Decisions({
  rows,
  choices,
  onChoice,
}: {
  rows: readonly Undecided[];
  /** What each row that has been decided has become. */
  choices: ReadonlyMap<ListRow, ListRow>;
  onChoice: (row: Undecided, device: Device | undefined) => void;
}): VNode {
  const isChosen = (row: Undecided, device: Device | undefined): boolean => {
    const choice = choices.get(row);
    return choice?.verdict === 'sure' ? choice.device === device : Boolean(choice) && !device;
  };
  const draw = (row: Undecided): VNode => (
    <fieldset class="stack tight">
      <legend>
        <Input row={row} />
      </legend>
      <p class="muted small">{row.cause}</p>
      {[...row.candidates, undefined].map((device) => (
        <label key={device?.id} class="check">
          <input
            type="radio"
            name={`row-${row.row}`}
            checked={isChosen(row, device)}
            onChange={() => onChoice(row, device)}
          />
          {device ? <DeviceSummary device={device} /> : 'Leave this row out'}
        </label>
      ))}
    </fieldset>
  );
  return <Rows label="Rows to decide" rows={rows} draw={draw} />;
}

/** The rows that surely mean a device, each beside it and what became of it. */
export function Matches({
  rows,
  action,
  applied,
}: {
  rows: readonly ListRow[];
  action: ListAction;
  applied: ActionProgress;
}): VNode {
  const draw = (row: Extract<ListRow, { verdict: 'sure' }>): VNode => {
    const outcome = outcomeOf(row.device, action, applied);
    const tone = outcome === 'unchanged' ? 'plain' : outcome === action.words.done ? 'good' : 'warn';
    return (
      <div class="pair">
        <div class="stack tight">
          <Input row={row} />
          <div>
            <Badge tone={tone} word={outcome} />
          </div>
        </div>
        <DeviceSummary device={row.device} />
      </div>
    );
  };
  return <Rows label="Rows and their devices" rows={rows.filter((row) => row.verdict === 'sure')} draw={draw} />;
}
