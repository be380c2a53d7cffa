import { z } from 'zod';
import { SECOND } from '../core/limits.ts';
import { RENEWAL_PERIOD } from '../enrolment/schedule.ts';
import { idField, NoteRequest } from './fields.ts';
import { MAX_TERM_LENGTH } from './limits.ts';

const renewalSeconds = z
  .int()
  .min(RENEWAL_PERIOD.least / SECOND)
  .max(RENEWAL_PERIOD.most / SECOND)
  .describe('The time between two renewals of a key.');

/** Whether new devices need an anchor, and how often anchored ones renew their keys. */
export const AnchorPolicy = z.object({ required: z.boolean(), renewalSeconds }).meta({ id: 'AnchorPolicy' });
export type AnchorPolicy = z.infer<typeof AnchorPolicy>;

/** Changes the anchor policy. What is left out stays as it is. */
export const AnchorPolicyRequest = NoteRequest.extend(AnchorPolicy.partial().shape);
export type AnchorPolicyRequest = z.input<typeof AnchorPolicyRequest>;

/** Gives a device an anchor or another one, or with null takes it away. */
export const AnchorRequest = NoteRequest.extend({
  anchor: z.string().max(MAX_TERM_LENGTH).nullable().describe('A P-256 public key: SEC1 or SPKI, in hex or base64.'),
});
export type AnchorRequest = z.input<typeof AnchorRequest>;

/** What a device needs before it renews. */
export const RenewalNonce = z.object({ nonce: z.string().describe('Good for five minutes.'), renewalSeconds });

/** A renewal in base64url. */
export const RenewalRequest = z.strictObject({ renewal: z.string() });

/** Whose key was renewed. */
export const Renewed = z.object({ id: idField });
