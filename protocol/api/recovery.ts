import { z } from 'zod';
import { KINDS } from '../core/ids.ts';
import { MAX_CHANGE_ENTRIES, MAX_SLOTS } from '../core/limits.ts';

const kind = z.enum(KINDS);
const backupName = z.string().max(64).describe("The backup's checksum.");

/** Rows of one table. A later row replaces an earlier one with the same key. */
export const TableRows = z.strictObject({
  table: z.string().max(64),
  columns: z.array(z.string().max(64)).min(1).max(100),
  rows: z.array(z.array(z.union([z.string(), z.number(), z.null()]))),
});
export type TableRows = z.infer<typeof TableRows>;

/** Where each log ends in a backup, and a head that it extends. */
export const BackupEnd = z.record(kind, z.object({ version: z.int(), size: z.int(), head: z.string() }));
export type BackupEnd = z.infer<typeof BackupEnd>;

/** Which page of a backup to read. */
export const BackupQuery = z.object({
  cursor: z
    .string()
    .regex(/^-?\d{1,15}(_-?\d{1,15}){6,7}$/, 'give `next` of the page before')
    .optional(),
});

/** One page of a backup. All pages together are the registry as it was when the last one, with `end`, was read. */
export const BackupPage = z.object({ tables: z.array(TableRows), next: z.string(), end: BackupEnd.nullable() });
export type BackupPage = z.infer<typeof BackupPage>;

/** Starts a restore, or takes one up again. */
export const RestoreRequest = z.strictObject({
  backup: backupName,
  authority: z.string().max(64),
  versions: z.record(kind, z.int().min(0)).describe("Those of the backup's heads."),
  dryRun: z.boolean().optional(),
});
export type RestoreRequest = z.infer<typeof RestoreRequest>;

/** How far a restore has come. */
export const RestoreState = z.object({
  loaded: z.boolean().describe('Whether every row is in.'),
  pending: z.array(kind).describe('The directories that are not being signed yet.'),
  survived: z.array(kind).describe('The sequencers that outlived the database, and so know what the backup lacks.'),
});
export type RestoreState = z.infer<typeof RestoreState>;

/** Ends the loading of rows. */
export const LoadedRequest = z.strictObject({ backup: backupName, stale: z.boolean() });
export type LoadedRequest = z.infer<typeof LoadedRequest>;

/** What slots came to hold after the backup: a key in hex, or nothing. */
export const CatchUpRequest = z.strictObject({
  kind,
  entries: z
    .array(
      z.strictObject({
        slot: z.int().min(0).lt(MAX_SLOTS),
        key: z
          .string()
          .regex(/^0[23][0-9a-f]{64}$/)
          .nullable(),
      }),
    )
    .min(1)
    .max(MAX_CHANGE_ENTRIES),
});
export type CatchUpRequest = z.infer<typeof CatchUpRequest>;

/** The latest known head of a directory, in base64url. */
export const RebuildRequest = z.strictObject({ head: z.string().max(400) });
export type RebuildRequest = z.infer<typeof RebuildRequest>;

/** The directory whose log to repair. */
export const ReconcileRequest = z.strictObject({ kind });
export type ReconcileRequest = z.infer<typeof ReconcileRequest>;

/** One bounded step of a repair. Send the request again until it is `done`. */
export const RepairStep = z.object({ done: z.boolean(), version: z.int() });
export type RepairStep = z.infer<typeof RepairStep>;
