import { z } from 'zod';
import { KINDS } from '../core/ids.ts';
import {
  fingerprintInput,
  idField,
  limitInput,
  NEWEST_FIRST,
  NoteRequest,
  positionField,
  textInput,
  timeField,
} from './fields.ts';
import {
  DEFAULT_TOKEN_SECONDS,
  MAX_LABEL_LENGTH,
  MAX_MARK_LENGTH,
  MAX_TERM_LENGTH,
  MAX_TOKEN_SECONDS,
} from './limits.ts';
import { DEVICE_STATUSES, REVOCATION_REASONS, TOKEN_STATUSES } from './terms.ts';

const expiresInSeconds = z.int().min(1).max(MAX_TOKEN_SECONDS).default(DEFAULT_TOKEN_SECONDS);

/** What people know a device by. An empty text or null stands for none. */
export const Details = z.strictObject({
  label: textInput(MAX_LABEL_LENGTH).nullish(),
  vin: textInput(MAX_MARK_LENGTH).nullish(),
  plate: textInput(MAX_MARK_LENGTH).nullish(),
  position: positionField.nullish(),
});
export type Details = z.infer<typeof Details>;

const shownDetails = {
  label: z.string().nullable(),
  vin: z.string().nullable(),
  plate: z.string().nullable(),
  position: positionField.nullable(),
};

/** Changes a device's details. Those left out stay as they are. */
export const EditRequest = NoteRequest.extend(Details.shape);
export type EditRequest = z.input<typeof EditRequest>;

/** Asks for an enrolment token. The details go to the device that uses it. */
export const TokenRequest = NoteRequest.extend({
  kind: z.enum(KINDS),
  ...Details.shape,
  expiresInSeconds,
});
export type TokenRequest = z.input<typeof TokenRequest>;

/** Asks for a token that gives an existing ID a new key. */
export const ReregistrationRequest = NoteRequest.extend({ expiresInSeconds });
export type ReregistrationRequest = z.input<typeof ReregistrationRequest>;

/** A token, shown this once. `id` is set when it re-registers a device. */
export const IssuedToken = z
  .object({ token: z.string(), number: z.int(), kind: z.enum(KINDS), id: idField.nullable(), expires: timeField })
  .meta({ id: 'IssuedToken' });
export type IssuedToken = z.infer<typeof IssuedToken>;

/** What the RTA keeps of an enrolment token. `id` is the device that it re-registers, or that has used it. */
export const ListedToken = z
  .object({
    number: z.int(),
    kind: z.enum(KINDS),
    status: z.enum(TOKEN_STATUSES),
    id: idField.nullable(),
    ...shownDetails,
    issuer: z.string(),
    issued: timeField,
    expires: timeField,
  })
  .meta({ id: 'ListedToken' });
export type ListedToken = z.infer<typeof ListedToken>;

/** Which enrolment tokens to list. */
export const TokenQuery = z.object({ status: z.enum([...TOKEN_STATUSES, 'all']).default('unused'), ...NEWEST_FIRST });
export type TokenQuery = z.output<typeof TokenQuery>;

/** Enrolment tokens, newest first. */
export const TokenPage = z.object({ items: z.array(ListedToken), next: z.int().nullable() });
export type TokenPage = z.infer<typeof TokenPage>;

/** Asks to revoke or suspend a device's key. */
export const RevocationRequest = NoteRequest.extend({
  reason: z.enum(REVOCATION_REASONS),
  fingerprint: fingerprintInput.optional().describe('Refuses with `key-changed` if the device has another key.'),
});
export type RevocationRequest = z.input<typeof RevocationRequest>;

/** Asks to put a suspended device's key back. */
export const ResumptionRequest = RevocationRequest.omit({ reason: true });
export type ResumptionRequest = z.input<typeof ResumptionRequest>;

/** A vehicle or RSU as the registry has it. */
export const Device = z
  .object({
    id: idField,
    kind: z.enum(KINDS),
    status: z.enum(DEVICE_STATUSES),
    ...shownDetails,
    publicKey: z.string().describe('Its latest key: a compressed point in hex. Empty until an imported anchor joins.'),
    fingerprint: z.string().describe("The SHA-256 of that point's 33 bytes, in hex. Until there is one, the anchor's."),
    anchor: z
      .object({ publicKey: z.string(), fingerprint: z.string() })
      .nullable()
      .describe('The key in its hardware, which alone can get it a new key.'),
    keySince: timeField.nullable().describe('When it got its key. Null while it has none in the directory.'),
    enrolled: timeField,
    changed: timeField,
    version: z.int().describe('The version of its directory that last changed its slot.'),
    reason: z.enum(REVOCATION_REASONS).nullable(),
    note: z.string().nullable(),
  })
  .meta({ id: 'Device' });
export type Device = z.infer<typeof Device>;

/** One device, with what the RTA knows of its past. Syncs and tickets leave no record. */
export const DeviceWithOrigin = Device.extend({
  origin: z
    .enum(['enrolled', 'imported', 'recovered'])
    .describe('It used a token, an operator imported it, or a recovery found only its key.'),
  lastHeard: timeField.nullable().describe('When it last enrolled, joined or changed its key. Null if it never has.'),
}).meta({ id: 'DeviceWithOrigin' });
export type DeviceWithOrigin = z.infer<typeof DeviceWithOrigin>;

/** What a device may know of its own record. */
export const Registration = z.object({ position: positionField.nullable() }).meta({ id: 'Registration' });
export type Registration = z.infer<typeof Registration>;

/** A device after its status was set. `repeated` says that this request changed nothing about it. */
export const Removal = Device.extend({ repeated: z.boolean() }).meta({ id: 'Removal' });
export type Removal = z.infer<typeof Removal>;

/** Which devices to list. */
export const DeviceQuery = z.object({
  kind: z.enum(KINDS).optional(),
  status: z.enum(DEVICE_STATUSES).optional(),
  search: textInput(MAX_TERM_LENGTH).optional().describe('An ID, label, VIN, plate, fingerprint or public key.'),
  after: z.string().optional().describe('`next` of the page before, with the same search and filters.'),
  limit: limitInput,
});
export type DeviceQuery = z.output<typeof DeviceQuery>;

/** Devices by ID or, in a search, the best kind of match first. */
export const DevicePage = z.object({
  items: z.array(Device),
  next: z.string().nullable().describe('Null at the end. With a filter, a short or empty page need not be the end.'),
  prefixOnly: z.boolean().describe('Whether older devices were matched only by how their label, VIN or plate starts.'),
});
export type DevicePage = z.infer<typeof DevicePage>;
