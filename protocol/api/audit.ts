import { z } from 'zod';
import { idField, idInput, NEWEST_FIRST, textInput, timeField } from './fields.ts';
import { MAX_NAME_LENGTH } from './limits.ts';
import { normalName } from './operators.ts';
import { AUDIT_ACTIONS } from './terms.ts';

/** Who changed what, when and why. */
export const AuditEntry = z
  .object({
    id: z.int(),
    time: timeField,
    actor: z.string().describe("An operator's name, or `break-glass`, `device`, `policy` or `rta`."),
    action: z.enum(AUDIT_ACTIONS),
    device: idField.nullable().describe('For an import, the first of `count` consecutive IDs.'),
    plate: z.string().nullable().describe('The plate that the device has now. Null for an import of several.'),
    count: z.int().nullable(),
    version: z.int().nullable().describe("The version of the device's directory that this made."),
    detail: z.string().nullable().describe('What else was acted on, or what was changed from what.'),
    reason: z.string().nullable(),
    note: z.string().nullable(),
  })
  .meta({ id: 'AuditEntry' });
export type AuditEntry = z.infer<typeof AuditEntry>;

const momentInput = z.union([z.iso.datetime({ offset: true }), z.iso.date()], 'give a date or time in ISO 8601');

/** Which entries to list. */
export const AuditQuery = z.object({
  device: idInput.optional().describe("This device's history, with the import that brought it."),
  actor: textInput(MAX_NAME_LENGTH).overwrite(normalName).optional(),
  action: z.enum(AUDIT_ACTIONS).optional(),
  since: momentInput.optional().describe('From this time on. A date stands for its start in UTC.'),
  until: momentInput.optional().describe('Before this time.'),
  ...NEWEST_FIRST,
});
export type AuditQuery = z.output<typeof AuditQuery>;

/** Entries, newest first. */
export const AuditPage = z.object({ items: z.array(AuditEntry), next: z.int().nullable() });
export type AuditPage = z.infer<typeof AuditPage>;
