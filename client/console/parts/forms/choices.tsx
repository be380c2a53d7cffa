import type { VNode } from 'preact';

interface Props<Value> {
  legend: string;
  name: string;
  options: readonly { value: Value; label: string; description?: string }[];
  /** Without it the operator must choose. */
  initial?: Value | undefined;
  onChange?: (value: Value) => void;
}

/** A group of radio buttons. */
export function Choices<Value extends string>({ legend, name, options, initial, onChange }: Props<Value>): VNode {
  return (
    <fieldset>
      <legend>{legend}</legend>
      <div class={options[0]?.description ? 'choices described' : 'choices'}>
        {options.map(({ value, label, description }) => (
          <label key={value}>
            <input
              type="radio"
              name={name}
              value={value}
              required
              defaultChecked={value === initial}
              onChange={() => onChange?.(value)}
            />
            <span>
              {label}
              {description && <span class="muted small">{description}</span>}
            </span>
          </label>
        ))}
      </div>
    </fieldset>
  );
}
