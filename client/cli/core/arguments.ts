import { InvalidArgumentError } from 'commander';
import { DAY, HOUR, MINUTE, SECOND } from '../../../protocol/core/limits.ts';
import type { Position } from '../../../protocol/core/place.ts';

// Parsers of option values. Commander puts the option's name and the value in front of their error messages.

const UNITS: Record<string, number> = { s: SECOND, m: MINUTE, h: HOUR, d: DAY };

/** A parser of whole numbers from `least` to `most`. */
export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
    throw new InvalidArgumentError(`Give a whole number ${range}.`);
  };
}

/** A parser of decimal numbers from `least` to `most`. */
export function decimal(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d*\.?\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`Give a number from ${least} to ${most}.`);
  };
}

/** Reads `90s`, `15m`, `12h`, `7d` or a number of seconds, and gives whole milliseconds. */
export function duration(text: string): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?)\s*([smhd]?)$/i.exec(text.trim()) ?? [];
  const milliseconds = Math.round(Number(amount) * (UNITS[unit?.toLowerCase() || 's'] as number));
  if (milliseconds > 0) return milliseconds;
  throw new InvalidArgumentError('Give a time such as 90s, 15m, 12h or 7d.');
}

/** A {@link duration} in whole seconds, as the API takes it. */
export function seconds(text: string): number {
  return Math.ceil(duration(text) / SECOND);
}

/** Reads a time in ISO 8601, which the RTA checks, or a {@link duration} with its unit as that long ago. */
export function moment(text: string): string {
  if (/^\d{4}-/.test(text)) return text;
  if (/^[\d.]+\s*[smhd]$/i.test(text.trim())) return new Date(Math.max(0, Date.now() - duration(text))).toISOString();
  throw new InvalidArgumentError('Give a date or time such as 2026-03-01, or how long ago, such as 15m, 12h or 7d.');
}

/** Reads `LAT,LON` in decimal degrees. */
export function position(text: string): Position {
  const parts = text.split(',').map((part) => (/^\s*[+-]?\d+(\.\d+)?\s*$/.test(part) ? Number(part) : Number.NaN));
  const [lat = Number.NaN, lon = Number.NaN] = parts;
  if (parts.length === 2 && Math.abs(lat) <= 90 && Math.abs(lon) <= 180) return { lat, lon };
  throw new InvalidArgumentError(
    'Give LAT,LON in degrees, such as 1.3521,103.8198: latitude up to ±90, longitude ±180.',
  );
}
