import type { Kind } from '../../protocol/core/ids.ts';
import { DAY, HOUR, MINUTE, SECOND } from '../../protocol/core/limits.ts';
import type { Position } from '../../protocol/core/place.ts';

/** What each kind of device is called. */
export const NOUNS = { vehicle: 'vehicle', rsu: 'RSU' } as const satisfies Record<Kind, string>;

const UNITS = [
  [DAY, 'day'],
  [HOUR, 'hour'],
  [MINUTE, 'minute'],
] as const;

/** A number with separators. */
export function number(value: number): string {
  return value.toLocaleString('en');
}

/** "1 vehicle" or "1,000 vehicles". */
export function count(value: number, noun: string): string {
  return `${number(value)} ${noun}${value === 1 ? '' : 's'}`;
}

/** One of the API's fixed words as it starts a sentence: "key-compromise" becomes "Key compromise". */
export function sentence(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1).replaceAll('-', ' ');
}

/** A length of time in its largest unit. */
export function span(milliseconds: number): string {
  const [size, unit] = UNITS.find(([size]) => milliseconds >= size * 0.99) ?? [SECOND, 'second'];
  return count(Math.round(milliseconds / size), unit);
}

/** How long ago a time was, as a length. */
export function ageOf(time: string): string {
  return span(Math.max(0, Date.now() - Date.parse(time)));
}

/** A measured time, which is mostly under a second. */
export function latency(milliseconds: number): string {
  if (milliseconds < SECOND) return `${milliseconds}\u00a0ms`;
  return milliseconds < MINUTE ? `${Number((milliseconds / SECOND).toFixed(1))}\u00a0s` : span(milliseconds);
}

/** "3 minutes ago" or "in 2 days". */
export function relative(time: string): string {
  const past = Date.now() - Date.parse(time);
  if (Math.abs(past) < 5 * SECOND) return 'just now';
  return past > 0 ? `${span(past)} ago` : `in ${span(-past)}`;
}

/** A date and time in the reader's zone, which it names. */
export function exact(time: string): string {
  return new Date(time).toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'long' });
}

/** Latitude and longitude, to about a metre. */
export function coordinates({ lat, lon }: Position): string {
  return `${lat.toFixed(5)}, ${lon.toFixed(5)}`;
}

/** Metres or kilometres. */
export function distance(metres: number): string {
  return metres < 1000 ? `${metres} m` : `${number(Math.round(metres / 100) / 10)} km`;
}
