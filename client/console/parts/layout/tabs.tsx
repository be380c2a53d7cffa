import type { VNode } from 'preact';
import { withQuery } from '../../router.ts';
import { sentence } from '../../wording.ts';

/** A filter that lives in the address, so that it can be bookmarked and shared. */
export function Tabs({ name, choices, current }: { name: string; choices: readonly string[]; current: string }): VNode {
  return (
    <nav class="tabs" aria-label={`Filter by ${name}`}>
      {choices.map((choice) => (
        <a key={choice} href={withQuery({ [name]: choice })} aria-current={choice === current ? 'true' : undefined}>
          {sentence(choice)}
        </a>
      ))}
    </nav>
  );
}
