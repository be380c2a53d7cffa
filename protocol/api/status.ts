import { z } from 'zod';
import { KINDS } from '../core/ids.ts';
import { idField, idInput, limitInput, positionField, timeField } from './fields.ts';
import { FEED_ENDINGS, REVOCATION_REASONS, RSU_STATES, WARNING_CODES } from './terms.ts';

/** One directory's counts and its newest head. */
export const DirectoryStatus = z
  .object({
    active: z.int(),
    suspended: z.int(),
    revoked: z.int(),
    retired: z.int(),
    version: z.int().describe('The newest signed version.'),
    logged: z.int().describe('The newest version in the change log.'),
    signed: timeField.nullable().describe("The newest head's time."),
    keyEpoch: z.int().nullable().describe('Of the online key that signed the newest head.'),
    halted: z.string().nullable().describe('Why the sequencer has stopped signing.'),
  })
  .meta({ id: 'DirectoryStatus' });
export type DirectoryStatus = z.infer<typeof DirectoryStatus>;

/** The RTA at a glance. */
export const Status = z
  .object({
    authority: z.string().describe('The fingerprint that devices pin, in hex.'),
    onlineKey: z.object({ epoch: z.int(), expires: timeField }),
    deviceUrl: z.string().nullable().describe('Where devices reach this RTA, if that is not where operators do.'),
    vehicles: DirectoryStatus,
    rsus: DirectoryStatus,
  })
  .meta({ id: 'Status' });
export type Status = z.infer<typeof Status>;

const spreadTime = z.int().describe('From the change to its last acknowledgement by an RSU that was connected then.');
const someRsus = z.object({ count: z.int(), ids: z.array(idField).describe('The first of them.') });

/** How far one version of a directory has spread among the active RSUs. */
export const Propagation = z
  .object({
    kind: z.enum(KINDS),
    version: z.int(),
    total: z.int(),
    confirmed: z.int(),
    pending: someRsus.describe('Connected, and yet to acknowledge.'),
    offline: someRsus.describe('Not connected, and yet to acknowledge.'),
    clones: z.array(idField).describe('Possible clones. They count as pending, whatever they acknowledge.'),
    labels: z.record(z.string(), z.string()).describe('The labels of the RSUs named in both lists, by ID.'),
    milliseconds: spreadTime.nullable(),
  })
  .meta({ id: 'Propagation' });
export type Propagation = z.infer<typeof Propagation>;

const RecentRevocation = z.object({
  id: idField,
  label: z.string().nullable(),
  plate: z.string().nullable(),
  time: timeField,
  actor: z.string(),
  action: z.enum(['revoke', 'suspend']),
  reason: z.enum(REVOCATION_REASONS),
  version: z.int(),
  milliseconds: spreadTime.nullable(),
});

const PropagationTime = z.object({
  kind: z.enum(KINDS),
  version: z.int(),
  time: timeField,
  entries: z.int(),
  milliseconds: spreadTime,
});

/** The status, with what an operator on call looks at first. */
export const Overview = Status.extend({
  now: timeField.describe("The RTA's clock, against which ages are worked out."),
  feed: z
    .object({ online: z.int(), lagging: z.int(), offline: z.int() })
    .nullable()
    .describe('The active RSUs by state. Null, with a warning, if the hubs did not answer.'),
  hubsKeyEpoch: z.int().nullable().describe('The oldest online key that a hub has a newest head of.'),
  clones: z.array(idField).describe('RSUs whose key two devices have used at once in the last minutes.'),
  openReports: z.int().describe('Counted up to 1,000.'),
  recentRevocations: z.array(RecentRevocation).describe('Newest first.'),
  propagationTimes: z.array(PropagationTime).describe('Of the latest versions that reached an RSU, oldest first.'),
  warnings: z.array(z.object({ code: z.enum(WARNING_CODES), message: z.string() })),
}).meta({ id: 'Overview' });
export type Overview = z.infer<typeof Overview>;

/** Where an active RSU stands, and how well it keeps up. */
export const RsuStanding = z
  .object({
    id: idField,
    label: z.string().nullable(),
    position: positionField.nullable(),
    state: z.enum(RSU_STATES),
    versionsBehind: z.int().nullable().describe('In both directories together. Null until it has acknowledged both.'),
    lagSeconds: z.number().nullable().describe('The age of the oldest change that it lacks, or 0. Null likewise.'),
    connection: z
      .object({
        since: timeField.describe('When its latest socket opened or, if its hub saw that, closed.'),
        ended: z.enum(FEED_ENDINGS).nullable(),
        software: z
          .string()
          .nullable()
          .describe('The version of sakmp that it said it runs. The first release does not say.'),
      })
      .nullable()
      .describe('Null if no hub remembers it connecting.'),
    isPossibleClone: z.boolean(),
    acknowledged: timeField.nullable().describe('When it last acknowledged a new version.'),
  })
  .meta({ id: 'RsuStanding' });
export type RsuStanding = z.infer<typeof RsuStanding>;

/** Which RSUs' standing to list. */
export const RsuQuery = z.object({
  from: idInput.optional().describe('The first ID, or `next` of the page before.'),
  limit: limitInput,
});
export type RsuQuery = z.output<typeof RsuQuery>;

/** The active RSUs among `limit` consecutive IDs. */
export const RsuPage = z.object({ items: z.array(RsuStanding), next: idField.nullable() });
export type RsuPage = z.infer<typeof RsuPage>;
