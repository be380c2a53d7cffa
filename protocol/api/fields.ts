import { z } from 'zod';
import { type DeviceId, parseId } from '../core/ids.ts';
import { attempt } from '../crypto/provider.ts';
import { DEFAULT_PAGE_ROWS, MAX_NOTE_LENGTH, MAX_PAGE_ROWS } from './limits.ts';

/** An ID in an answer. */
export const idField = z.string().meta({ example: 'V-12' });

/** An ID in a request, as people type it. */
export const idInput = z
  .string()
  .refine((text) => attempt(() => parseId(text)), 'IDs look like V-12 for a vehicle and R-3 for an RSU')
  .transform((text): DeviceId => parseId(text))
  .meta({ example: 'V-12' });

/** A time in ISO 8601. */
export const timeField = z.iso.datetime();

/** Milliseconds since 1970 as a {@link timeField}. */
export function isoTime(time: number): string {
  return new Date(time).toISOString();
}

/** A whole number in a path or query. Unlike plain coercion, it does not read an empty string as 0. */
export const wholeNumberInput = z
  .string()
  .regex(/^\d{1,15}$/, 'expected a whole number')
  .transform(Number);

/** The size of a page in a query. */
export const limitInput = wholeNumberInput.pipe(z.int().min(1).max(MAX_PAGE_ROWS)).default(DEFAULT_PAGE_ROWS);

/** The paging of a list that runs newest first. */
export const NEWEST_FIRST = {
  before: wholeNumberInput.optional().describe('`next` of the page before.'),
  limit: limitInput,
};

/** People's text. A NUL or half of a surrogate pair would not come back from the database as it went in. */
export function textInput(most: number): z.ZodString {
  return z
    .string()
    .max(most)
    .refine((text) => !/[\0\p{Cs}]/u.test(text), 'remove the NUL or the broken Unicode character');
}

/** A key's fingerprint in a request. */
export const fingerprintInput = z.string().regex(/^[0-9a-f]{64}$/, 'expected 64 hex digits in lower case');

/** A WGS 84 position in degrees. */
export const positionField = z.strictObject({ lat: z.number().min(-90).max(90), lon: z.number().min(-180).max(180) });

/** A position from two columns that may be empty. */
export function positionOf(lat: number | null, lon: number | null): z.infer<typeof positionField> | null {
  return lat === null || lon === null ? null : { lat, lon };
}

/** A request whose only content is an optional remark for the audit log. */
export const NoteRequest = z.strictObject({ note: textInput(MAX_NOTE_LENGTH).optional() });
export type NoteRequest = z.input<typeof NoteRequest>;
