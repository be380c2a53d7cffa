import type { VNode } from 'preact';

const SHAPES = {
  good: 'M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0',
  warn: 'M0-7 7 5H-7z',
  bad: 'M-4.5-4.5l9 9M4.5-4.5l-9 9',
} as const;

/** The tones that a mark can have. Each has a shape of its own. */
export type MarkTone = keyof typeof SHAPES;

/** One point of a plot. */
function Mark({ tone, x, y, title }: { tone: MarkTone; x: number; y: number; title: string }): VNode {
  return (
    <path class={`mark ${tone}`} d={SHAPES[tone]} transform={`translate(${x} ${y})`}>
      <title>{title}</title>
    </path>
  );
}

/** Says what each shape stands for. */
export function Legend({ entries }: { entries: readonly { tone: MarkTone; text: string }[] }): VNode {
  return (
    <ul class="legend">
      {entries.map(({ tone, text }) => (
        <li key={tone}>
          <svg width="16" height="16" aria-hidden="true">
            <Mark tone={tone} x={8} y={8} title={text} />
          </svg>
          {text}
        </li>
      ))}
    </ul>
  );
}
