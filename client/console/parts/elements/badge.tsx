import type { VNode } from 'preact';
import { sentence } from '../../wording.ts';
import { Icon, type Tone } from './icon.tsx';

/** A state in a word, with its colour and icon. */
export function Badge({ tone, word }: { tone: Tone; word: string }): VNode {
  return (
    <span class={`badge ${tone}`}>
      <Icon name={tone} />
      {sentence(word)}
    </span>
  );
}
