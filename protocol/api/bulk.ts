import { z } from 'zod';
import { KINDS } from '../core/ids.ts';
import { Details, Device, Removal } from './devices.ts';
import { fingerprintInput, idInput, NoteRequest, textInput } from './fields.ts';
import { MAX_IMPORT_ROWS, MAX_LOOKUP_TERMS, MAX_REVOCATION_IDS, MAX_TERM_LENGTH } from './limits.ts';
import { REVOCATION_REASONS } from './terms.ts';

/** The length is checked first, so that a list which is too long is refused without a look at its items. */
function listOf<Item extends z.ZodType>(item: Item, most: number): z.ZodType<z.output<Item>[], z.input<Item>[]> {
  const isShort = (list: unknown): boolean => !Array.isArray(list) || list.length <= most;
  return z.preprocess((list: z.input<Item>[], context) => {
    if (!isShort(list)) context.addIssue(`send at most ${most} at once`);
    return list;
  }, z.array(item).min(1).max(most)) as z.ZodType<z.output<Item>[], z.input<Item>[]>;
}

/** One device to import. */
export const ImportRow = Details.extend({
  key: z.string().max(MAX_TERM_LENGTH).describe('A P-256 point in SEC1 hex. The uncompressed form is checked faster.'),
});
export type ImportRow = z.input<typeof ImportRow>;

/** One chunk of an import. With `dryRun` the answer is the same, and nothing changes. */
export const ImportRequest = NoteRequest.extend({
  kind: z.enum(KINDS),
  dryRun: z.boolean().optional(),
  anchors: z.boolean().optional().describe('The keys are anchors. Each slot stays empty until its device joins.'),
  rows: listOf(ImportRow, MAX_IMPORT_ROWS),
});
export type ImportRequest = z.input<typeof ImportRequest>;

/** A row that was left out. `index` counts from 0 in the chunk. */
export const RejectedRow = z.object({
  index: z.int(),
  code: z.enum(['invalid-key', 'key-repeated', 'key-in-use', 'key-revoked']),
  detail: z.string(),
});
export type RejectedRow = z.infer<typeof RejectedRow>;

/** What became of a chunk. */
export const ImportResult = z
  .object({
    imported: z.int(),
    unchanged: z.int(),
    rejected: z.array(RejectedRow),
    version: z.int().optional().describe('A signed version that holds every imported and unchanged row.'),
  })
  .meta({ id: 'ImportResult' });
export type ImportResult = z.infer<typeof ImportResult>;

/** Asks to revoke or suspend devices of either kind: all of them or, if one is unknown or has another key, none. */
export const RevocationsRequest = NoteRequest.extend({
  ids: listOf(idInput, MAX_REVOCATION_IDS),
  reason: z.enum(REVOCATION_REASONS),
  fingerprints: z
    .record(z.string(), fingerprintInput)
    .optional()
    .describe('The fingerprint that was confirmed for each ID, keyed by the ID as the RTA writes it.'),
});
export type RevocationsRequest = z.input<typeof RevocationsRequest>;

/** Asks to resume devices. Those that are revoked or retired stay so. */
export const ResumptionsRequest = RevocationsRequest.omit({ reason: true });
export type ResumptionsRequest = z.input<typeof ResumptionsRequest>;

/** The devices afterwards, and for each directory the version to follow its propagation by. */
export const Revocations = z
  .object({ items: z.array(Removal), versions: z.object({ vehicle: z.int().optional(), rsu: z.int().optional() }) })
  .meta({ id: 'Revocations' });
export type Revocations = z.infer<typeof Revocations>;

/** Asks which device each whole ID, label, VIN, plate, fingerprint or public key stands for. */
export const LookupRequest = z.strictObject({
  terms: listOf(textInput(MAX_TERM_LENGTH), MAX_LOOKUP_TERMS),
  kind: z.enum(KINDS).optional(),
});
export type LookupRequest = z.input<typeof LookupRequest>;

/** What one term stands for. */
export const Lookup = z
  .object({
    term: z.string(),
    outcome: z
      .enum(['found', 'ambiguous', 'unknown', 'replaced'])
      .describe('`replaced`: the term is a former key of the device, which has another now.'),
    devices: z.array(Device).describe('One device, none if it is unknown, or the first few if it is ambiguous.'),
  })
  .meta({ id: 'Lookup' });
export type Lookup = z.infer<typeof Lookup>;

/** The look-ups, in the order of the terms. */
export const Lookups = z.object({ results: z.array(Lookup) });
export type Lookups = z.infer<typeof Lookups>;
