import { sql } from 'drizzle-orm';
import { check, index, integer, primaryKey, real, sqliteTable, text, uniqueIndex } from 'drizzle-orm/sqlite-core';
import {
  AUDIT_ACTIONS,
  DEVICE_STATUSES,
  REPORT_STATUSES,
  REVOCATION_REASONS,
  ROLES,
} from '../../protocol/api/terms.ts';
import { KINDS } from '../../protocol/core/ids.ts';
import { REPORT_REASONS } from '../../protocol/revocation/report.ts';

// Times are milliseconds since 1970, IDs are packed, and bytes are text, because D1 returns a BLOB as an array of
// numbers. There are no foreign keys: nothing that is referred to is deleted, but for an operator's name.

const details = {
  label: text(),
  vin: text(),
  plate: text(),
  lat: real(),
  lon: real(),
};

/** One row a directory. `active`, `revoked` and `retired` add up to its size, which is the next free slot. */
export const directories = sqliteTable('directories', {
  kind: text({ enum: KINDS }).primaryKey(),
  active: integer().notNull().default(0),
  revoked: integer().notNull().default(0),
  retired: integer().notNull().default(0),
  /** The random name of the one sequencer that may sign this log, or the recovery that holds it. */
  sequencer: text(),
  /** How many of `revoked` are only suspended. They count in both, so that release 0.1.0 still gets the size right. */
  suspended: integer().notNull().default(0),
});

/** The place of a device's kind in KINDS. A query must spell it the same way to use the indexes that start with it. */
export const KIND_BIT = sql`(id >> 31)`;

/** Every device that was ever registered. Its indexes are partial, so that an import pays only for what its rows have. */
export const devices = sqliteTable(
  'devices',
  {
    id: integer().primaryKey(),
    key: text().notNull(),
    status: text({ enum: DEVICE_STATUSES }).notNull(),
    /** The version that last changed its slot. */
    version: integer().notNull(),
    /** The details as they are searched. */
    labelFold: text('label_fold'),
    vinFold: text('vin_fold'),
    plateFold: text('plate_fold'),
    ...details,
    enrolled: integer().notNull(),
    changed: integer().notNull(),
    reason: text({ enum: REVOCATION_REASONS }),
    note: text(),
    /**
     * The key in its hardware. For a device that was imported by its anchor, `key` is empty until it first gets one.
     */
    anchor: text(),
    /** Set when a recovery put back a key that may have come with another anchor. The anchor alone then gets nothing. */
    anchorDoubted: integer('anchor_doubted', { mode: 'boolean' }),
    /** The key before this one, if a scheduled renewal replaced it. */
    formerKey: text('former_key'),
    /** If its anchor has renewed its key: since when all its keys have belonged to the same holder. */
    heldSince: integer('held_since'),
  },
  (table) => [
    index('devices_label').on(KIND_BIT, table.labelFold).where(sql`label_fold is not null`),
    index('devices_vin').on(KIND_BIT, table.vinFold).where(sql`vin_fold is not null`),
    index('devices_plate').on(KIND_BIT, table.plateFold).where(sql`plate_fold is not null`),
    index('devices_removed').on(table.status).where(sql`status != 'active'`),
  ],
);

/** Every key and anchor that was ever registered. A key counts only while it is the latest key of an active device. */
export const keys = sqliteTable('keys', {
  fingerprint: text().primaryKey(),
  device: integer().notNull(),
});

/** The change log: one row a version, never altered. */
export const changes = sqliteTable(
  'changes',
  {
    kind: text({ enum: KINDS }).notNull(),
    version: integer().notNull(),
    salt: text().notNull(),
    time: integer().notNull(),
    count: integer().notNull(),
    /** JSON: `[[slot, key or null], …]`. It is last so that the other columns can be read without it. */
    entries: text().notNull(),
  },
  (table) => [primaryKey({ columns: [table.kind, table.version] })],
);

/** Who changed what, when and why. */
export const audit = sqliteTable(
  'audit',
  {
    id: integer().primaryKey(),
    time: integer().notNull(),
    actor: text().notNull(),
    action: text({ enum: AUDIT_ACTIONS }).notNull(),
    device: integer(),
    /** For an import, how many consecutive IDs it gave out from `device` on. */
    count: integer(),
    /** The version of the device's directory that this made. */
    version: integer(),
    /** What else was acted on: a token, a report, a policy or an operator. */
    detail: text(),
    reason: text(),
    note: text(),
  },
  (table) => [
    index('audit_device').on(table.device),
    index('audit_imports').on(table.device).where(sql`count is not null`),
    index('audit_actor').on(table.actor),
    index('audit_action').on(table.action),
  ],
);

/** Enrolment tokens, by their hash. */
export const tokens = sqliteTable(
  'tokens',
  {
    id: integer().primaryKey(),
    hash: text().notNull().unique(),
    kind: text({ enum: KINDS }).notNull(),
    status: text({ enum: ['unused', 'used', 'void'] }).notNull(),
    /** The ID that a re-registration token is bound to, or that a used token was spent on. */
    device: integer(),
    /** The key that used it, and that alone may use it again. */
    key: text(),
    ...details,
    issuer: text().notNull(),
    issued: integer().notNull(),
    expires: integer().notNull(),
  },
  (table) => [index('tokens_device').on(table.device), index('tokens_status').on(table.status)],
);

/** The named operators. */
export const operators = sqliteTable('operators', {
  name: text().primaryKey(),
  role: text({ enum: ROLES }).notNull(),
  email: text().unique(),
  created: integer().notNull(),
});

/** Operators' tokens, by their hash. */
export const operatorTokens = sqliteTable('operator_tokens', {
  id: integer().primaryKey(),
  hash: text().notNull().unique(),
  operator: text().notNull(),
  label: text(),
  revoked: integer({ mode: 'boolean' }).notNull().default(false),
  issuer: text().notNull(),
  issued: integer().notNull(),
  expires: integer().notNull(),
});

/** Console sessions and the unused links that start one, by their hash. */
export const sessions = sqliteTable('sessions', {
  hash: text().primaryKey(),
  purpose: text({ enum: ['session', 'link'] }).notNull(),
  /** The hash of the token that it was made from. */
  credential: text().notNull(),
  expires: integer().notNull(),
});

/** The signed requests that are recent enough to be replayed. */
export const nonces = sqliteTable(
  'nonces',
  {
    /** The signer's key, then its nonce. */
    nonce: text().primaryKey(),
    expires: integer().notNull(),
  },
  (table) => [index('nonces_expires').on(table.expires)],
);

/** Parameter sets, as the trust document holds them. */
export const parameters = sqliteTable('parameters', {
  epoch: integer().primaryKey(),
  encoded: text().notNull(),
  created: integer().notNull(),
});

/** The authority that founded this registry, the report and anchor policies, and the backup that it was restored from. */
export const settings = sqliteTable('settings', {
  name: text({ enum: ['authority', 'policy', 'anchors', 'restore', 'pass-secret'] }).primaryKey(),
  value: text().notNull(),
});

/** Verified reports, with the keys that both devices had when they arrived. */
export const reports = sqliteTable(
  'reports',
  {
    id: integer().primaryKey(),
    status: text({ enum: REPORT_STATUSES }).notNull(),
    reporter: integer().notNull(),
    reporterKey: text('reporter_key').notNull(),
    subject: integer().notNull(),
    subjectKey: text('subject_key').notNull(),
    reason: text({ enum: REPORT_REASONS }).notNull(),
    backed: integer({ mode: 'boolean' }).notNull(),
    time: integer().notNull(),
    received: integer().notNull(),
    evidence: text().notNull(),
    /** Metres from its place to its RSU's registered position when it arrived, if that was far. */
    misplaced: integer(),
  },
  (table) => [
    // A report is known by what it says: signing it again gives other bytes.
    uniqueIndex('reports_content').on(table.subject, table.time, table.reporter, table.reason, table.backed),
    index('reports_status').on(table.status),
  ],
);

/** Reports of broadcasts under passes. They name no vehicle. */
export const pseudonymReports = sqliteTable(
  'pseudonym_reports',
  {
    id: integer().primaryKey(),
    pseudonym: text().notNull(),
    reporter: integer().notNull(),
    received: integer().notNull(),
    /** As the RSU signed it. */
    report: text().notNull(),
  },
  (table) => [uniqueIndex('pseudonym_reports_content').on(table.pseudonym, table.reporter)],
);

/** What has been used in the current period: an RSU's reports, or a device's key replacements. */
export const allowances = sqliteTable('allowances', {
  name: text().primaryKey(),
  ends: integer().notNull(),
  used: integer().notNull(),
});

/** Removals that were written on top of a restored database, while a reconciliation has yet to log them again. */
export const carried = sqliteTable('carried', {
  id: integer().primaryKey(),
  kind: text({ enum: KINDS }).notNull(),
  /** Null if the device itself was added on top, so that its ID means nothing. */
  device: integer(),
  key: text().notNull(),
  status: text({ enum: DEVICE_STATUSES }).notNull(),
  reason: text({ enum: REVOCATION_REASONS }),
  note: text(),
});

/** Always empty. Inserting into it is how a failed precondition aborts a batch. */
export const guards = sqliteTable('guards', { failed: integer() }, () => [check('precondition', sql`0`)]);
