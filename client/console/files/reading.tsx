import type { VNode } from 'preact';
import type { Column } from '../../operator/fleet/cells/columns.ts';
import type { ReadOptions } from '../../operator/fleet/rows/reading.ts';
import { Field } from '../parts/forms/field.tsx';

const ENCODINGS = {
  '': 'Detect it',
  'utf-8': 'utf-8',
  'windows-1252': 'windows-1252 (Western)',
  'windows-1250': 'windows-1250 (Central European)',
  'windows-1251': 'windows-1251 (Cyrillic)',
  'windows-1253': 'windows-1253 (Greek)',
  'windows-1254': 'windows-1254 (Turkish)',
  'windows-1255': 'windows-1255 (Hebrew)',
  'windows-1256': 'windows-1256 (Arabic)',
  'windows-1257': 'windows-1257 (Baltic)',
  'windows-1258': 'windows-1258 (Vietnamese)',
  'windows-874': 'windows-874 (Thai)',
  gb18030: 'gb18030 (Chinese, GBK)',
  big5: 'big5 (Chinese, traditional)',
  shift_jis: 'shift_jis (Japanese)',
  'euc-kr': 'euc-kr (Korean)',
};

const COLUMN = 'column.';
const NONE = '-';

/** Where a form says how its file is read. `columns` gives a name for people to each that can be mapped. */
export function ReadingFields({ columns }: { columns: Partial<Record<Column, string>> }): VNode {
  return (
    <details>
      <summary>Encoding, sheet and columns</summary>
      <div class="stack">
        <div class="pair">
          <Field label="Encoding" hint="As --encoding.">
            {(ties) => (
              <select {...ties} name="encoding">
                {Object.entries(ENCODINGS).map(([value, name]) => (
                  <option key={value} value={value}>
                    {name}
                  </option>
                ))}
              </select>
            )}
          </Field>
          <Field label="Sheet" hint="As --sheet: its name in the workbook.">
            {(ties) => <input {...ties} name="sheet" />}
          </Field>
        </div>
        <p class="muted small">
          As --column: type the heading of a column that is not recognised, or {NONE} to leave one out.
        </p>
        <div class="pair">
          {Object.entries(columns).map(([column, name]) => (
            <Field key={column} label={`${name} heading`}>
              {(ties) => <input {...ties} name={COLUMN + column} spellcheck={false} />}
            </Field>
          ))}
        </div>
      </div>
    </details>
  );
}

/** What was entered in {@link ReadingFields}. */
export function readingOf(values: FormData): ReadOptions {
  const columns: Record<string, string> = {};
  values.forEach((value, name) => {
    const heading = `${value}`.trim();
    if (name.startsWith(COLUMN) && heading) columns[name.slice(COLUMN.length)] = heading === NONE ? '' : heading;
  });
  return { encoding: `${values.get('encoding')}`, sheet: `${values.get('sheet')}`.trim(), columns };
}
