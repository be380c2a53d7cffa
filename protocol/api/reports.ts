import { z } from 'zod';
import { REPORT_REASONS } from '../revocation/report.ts';
import { idField, idInput, NEWEST_FIRST, NoteRequest, positionField, timeField } from './fields.ts';
import { MAX_POLICY_RSUS, MAX_POLICY_WINDOW_SECONDS } from './limits.ts';
import { REPORT_STATUSES } from './terms.ts';

/** A report as an operator sees it. */
export const FiledReport = z
  .object({
    id: z.int(),
    status: z.enum(REPORT_STATUSES),
    reporter: idField,
    reporterLabel: z.string().nullable(),
    reporterKey: z.string().describe('The key that signed the report, in hex.'),
    subject: idField,
    subjectLabel: z.string().nullable(),
    subjectPlate: z.string().nullable(),
    subjectKey: z.string().describe('The key that the report is about, in hex.'),
    reason: z.enum(REPORT_REASONS),
    backed: z.boolean().describe("Whether the subject's own signature backs it."),
    time: timeField,
    received: timeField,
    position: positionField.nullable().describe('Where the RSU is, or where it measured the subject to be.'),
    claimed: positionField.nullable().describe('Where the subject said it was, under its signature.'),
    distanceMetres: z.int().nullable(),
    misplacedMetres: z
      .int()
      .nullable()
      .describe(
        "How far `position` was from the RSU's registered one, if that is far. No threshold counts the report.",
      ),
    evidence: z.string().describe('The signed report, in base64url.'),
  })
  .meta({ id: 'FiledReport' });
export type FiledReport = z.infer<typeof FiledReport>;

/** Which reports to list. */
export const ReportQuery = z.object({
  status: z.enum([...REPORT_STATUSES, 'all']).default('open'),
  subject: idInput.optional(),
  ...NEWEST_FIRST,
});
export type ReportQuery = z.output<typeof ReportQuery>;

/** Reports, newest first. */
export const ReportPage = z.object({ items: z.array(FiledReport), next: z.int().nullable() });
export type ReportPage = z.infer<typeof ReportPage>;

const review = z.strictObject({ mode: z.literal('review') });
const threshold = z.strictObject({
  mode: z.literal('threshold'),
  rsus: z.int().min(1).max(MAX_POLICY_RSUS),
  windowSeconds: z.int().min(1).max(MAX_POLICY_WINDOW_SECONDS),
  countUnbacked: z.boolean().default(false),
});

/** What reports lead to. */
export type Policy = z.output<typeof review> | z.output<typeof threshold>;

// `risk` is let through, and ignored, so that a policy which was read can be written back.
const extras = { ...NoteRequest.shape, risk: z.string().optional() };

/** Sets the policy. */
export const PolicyRequest = z.discriminatedUnion('mode', [review.extend(extras), threshold.extend(extras)]);
export type PolicyRequest = z.input<typeof PolicyRequest>;

/** The policy with a sentence on what it risks. */
export const ExplainedPolicy = z
  .discriminatedUnion('mode', [review.extend({ risk: z.string() }), threshold.extend({ risk: z.string() })])
  .meta({ id: 'Policy' });
export type ExplainedPolicy = z.infer<typeof ExplainedPolicy>;
