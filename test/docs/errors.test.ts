import { expect, test } from 'vitest';
import { PROBLEM_STATUS } from '../../protocol/core/problems.ts';
import { read, rowsOf } from './markdown.ts';

test('the page of errors has every code once, with its HTTP status, a cause and a remedy', () => {
  // Read from the text, because a type leaves no trace at run time.
  const deviceCodes = Array.from(read('protocol/core/errors.ts').matchAll(/\| '([\w-]+)'/g), ([, code]) => code);
  const codes = new Set([...deviceCodes, ...Object.keys(PROBLEM_STATUS)]);
  const rows = rowsOf(read('docs/reference/errors.md')).filter(([code]) => code.startsWith('`'));

  expect(rows.map(([code, status]) => `${code} ${status}`).sort()).toEqual(
    Array.from(codes, (code) => `\`${code}\` ${PROBLEM_STATUS[code] ?? ''}`).sort(),
  );
  expect(rows.filter(([, , cause, remedy]) => !cause || !remedy)).toEqual([]);
});
