import { SECOND } from '../../../protocol/core/limits.ts';
import type { Summary } from '../../simulator/traffic/study.ts';

/** A whole number with its thousands marked. */
export function count(value: number): string {
  return value.toLocaleString('en-GB');
}

/** Milliseconds for people. */
export function span(ms: number | null): string {
  return ms === null ? 'none' : ms < SECOND ? `${ms} ms` : `${Number((ms / SECOND).toFixed(1))} s`;
}

/** What was simulated, in a sentence. */
export function setting({ vehicles, durationMs, revoked, rsus, range, loss, rate, pseudonyms }: Summary): string {
  const radio = `${range} m of range, ${Number((100 * loss).toFixed(1))}% loss, broadcasts at ${rate} Hz${pseudonyms ? ' under pseudonyms' : ''}`;
  return `${count(vehicles)} vehicles over ${span(durationMs)}, ${revoked} of them revoked. ${rsus} RSU${rsus > 1 ? 's' : ''}, ${radio}.`;
}
