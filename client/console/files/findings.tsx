import type { VNode } from 'preact';
import type { RowReport } from '../../operator/fleet/problems.ts';
import { Icon, type Tone } from '../parts/elements/icon.tsx';
import { Notice } from '../parts/elements/notice.tsx';
import { number } from '../wording.ts';

interface Props {
  tallies: readonly { name: string; value: number; tone: Tone }[];
  report: RowReport;
}

/** What was found in a file: the counts, what was assumed, what is doubtful, and each bad row with its cause. */
export function Findings({ tallies, report: { rejected, problems, remarks, warnings = [] } }: Props): VNode {
  return (
    <>
      <ul class="tallies" aria-label="Counts">
        {tallies.map(({ name, value, tone }) => (
          <li key={name} class={value > 0 ? tone : 'plain'}>
            <span class="big">{number(value)}</span>{' '}
            <span class="row">
              <Icon name={value > 0 ? tone : 'plain'} />
              {name}
            </span>
          </li>
        ))}
      </ul>
      {remarks.map((remark) => (
        <Notice key={remark} tone="info">
          {remark}
        </Notice>
      ))}
      {warnings.length > 0 && (
        <Notice tone="warn">
          <ul class="stack tight" aria-label="Warnings">
            {warnings.map((warning) => (
              <li key={warning}>{warning}</li>
            ))}
          </ul>
        </Notice>
      )}
      {rejected > 0 && (
        // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
        <ul class="inset bad scrolls breakable" aria-label="Bad rows" tabIndex={0}>
          {problems.map(({ message }) => (
            <li key={message}>{message}</li>
          ))}
          {rejected > problems.length && <li class="muted">and {number(rejected - problems.length)} more</li>}
        </ul>
      )}
    </>
  );
}

/** The operator's choice to go on without the bad rows. */
export function SkipBadRows({
  rejected,
  skip,
  onChange,
}: {
  rejected: number;
  skip: boolean;
  onChange: (skip: boolean) => void;
}): VNode | null {
  if (rejected === 0) return null;
  return (
    <label class="check">
      <input type="checkbox" checked={skip} onChange={({ currentTarget }) => onChange(currentTarget.checked)} />
      Skip the {rejected === 1 ? 'bad row' : `${number(rejected)} bad rows`} and go on with the rest
    </label>
  );
}
