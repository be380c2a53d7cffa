import { z } from 'zod';
import { Device } from './devices.ts';
import { idField, limitInput, positionField, textInput, timeField, wholeNumberInput } from './fields.ts';
import { MAX_NOTE_LENGTH } from './limits.ts';

/** A broadcast under a pass that an RSU has reported. */
export const FiledPseudonym = z
  .object({
    id: z.int(),
    pseudonym: z.string(),
    reporter: idField,
    position: positionField.nullable().describe('Where the RSU said that it was.'),
    time: timeField.describe('Of the broadcast, as its sender signed it.'),
    received: timeField,
    payload: z.string().describe('What was broadcast, in base64url.'),
    evidence: z.string().describe('The whole frame, in base64url. The RTA has verified it.'),
  })
  .meta({ id: 'FiledPseudonym' });
export type FiledPseudonym = z.infer<typeof FiledPseudonym>;

/** Which of them to list. */
export const PseudonymQuery = z.object({
  before: wholeNumberInput.optional().describe('`next` of the page before.'),
  limit: limitInput,
});
export type PseudonymQuery = z.output<typeof PseudonymQuery>;

/** One page of them, newest first. */
export const PseudonymPage = z.object({ items: z.array(FiledPseudonym), next: z.int().nullable() });
export type PseudonymPage = z.infer<typeof PseudonymPage>;

/** Why an admin wants to know. It goes into the audit log. */
export const ResolveRequest = z.strictObject({
  reason: textInput(MAX_NOTE_LENGTH).refine((text) => !!text?.trim(), 'Say why'),
});
export type ResolveRequest = z.input<typeof ResolveRequest>;

/** Whose pseudonym it was. */
export const Resolution = z
  .object({
    pseudonym: z.string(),
    device: Device,
    hasChanged: z
      .boolean()
      .describe(
        'Its key or status has changed since the pass could have been issued, so another may have held that key.',
      ),
  })
  .meta({ id: 'Resolution' });
export type Resolution = z.infer<typeof Resolution>;
