import { expect } from 'vitest';

const LABEL = '[a-z_][a-z0-9_]*="[^"\\\\\\n]*"';
const SAMPLE = new RegExp(`^(([a-z_][a-z0-9_]*)(?:\\{${LABEL}(?:,${LABEL})*\\})?) (\\d+(?:\\.\\d+)?)$`);

/** Prometheus's text format, held to a strict subset: each family once, as HELP, TYPE and then its own samples. */
export function parseMetrics(text) {
  expect(text).toMatch(/^# HELP [\s\S]*\n$/);
  const [samples, families] = [{}, []];
  for (const block of text.slice(0, -1).split(/\n(?=# HELP )/)) {
    const [help, type, ...lines] = block.split('\n');
    const [, family] = /^# HELP ([a-z_][a-z0-9_]*) [^\\]+$/.exec(help);
    expect(type).toBe(`# TYPE ${family} gauge`);
    expect(families).not.toContain(family);
    families.push(family);
    for (const line of lines) {
      expect(line).toMatch(SAMPLE);
      const [, series, name, value] = SAMPLE.exec(line);
      expect([name, samples[series]]).toEqual([family, undefined]);
      samples[series] = Number(value);
    }
  }
  return samples;
}
