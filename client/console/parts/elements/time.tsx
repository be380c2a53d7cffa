import type { VNode } from 'preact';
import { exact, relative } from '../../wording.ts';

/** A time as its distance from now, with the exact one on hover. */
export function Time({ time }: { time: string }): VNode {
  return (
    <time class="nowrap" dateTime={time} title={exact(time)}>
      {relative(time)}
    </time>
  );
}
