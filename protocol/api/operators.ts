import { z } from 'zod';
import { NEWEST_FIRST, NoteRequest, textInput, timeField } from './fields.ts';
import {
  DEFAULT_OPERATOR_TOKEN_SECONDS,
  MAX_LABEL_LENGTH,
  MAX_NAME_LENGTH,
  MAX_OPERATOR_TOKEN_SECONDS,
} from './limits.ts';
import { ROLES } from './terms.ts';

/** The one spelling in which a name is stored, however it was typed. */
export function normalName(name: string): string {
  return name.normalize('NFKC').toLowerCase().normalize().replaceAll('’', "'").replace(/ +/g, ' ').trim();
}

/** An operator's name. Nothing in it is invisible, steers a terminal, or starts a spreadsheet's formula. */
export const nameInput = z
  .string()
  .overwrite(normalName)
  .max(MAX_NAME_LENGTH)
  .refine(
    (name) => /^[\p{L}\p{Nd}][\p{L}\p{M}\p{Nd} '._@-]*$/u.test(name) && !/\p{DI}|\p{M}{4}/u.test(name),
    "a name starts with a letter or digit, and has only those, spaces and ' . _ @ -",
  );

const emailInput = z.email().max(MAX_LABEL_LENGTH).toLowerCase().describe('By which Cloudflare Access knows them.');

/** A named operator. */
export const Operator = z
  .object({ name: z.string(), role: z.enum(ROLES), email: z.string().nullable(), created: timeField })
  .meta({ id: 'Operator' });
export type Operator = z.infer<typeof Operator>;

/** Every operator, by name. */
export const OperatorList = z.object({ items: z.array(Operator) });
export type OperatorList = z.infer<typeof OperatorList>;

/** Adds an operator, who then needs a token or Cloudflare Access. */
export const OperatorRequest = NoteRequest.extend({
  name: nameInput,
  role: z.enum(ROLES),
  email: emailInput.nullish(),
});
export type OperatorRequest = z.input<typeof OperatorRequest>;

/** Changes an operator. What is left out stays as it is. */
export const OperatorChange = NoteRequest.extend({ role: z.enum(ROLES).optional(), email: emailInput.nullish() });
export type OperatorChange = z.input<typeof OperatorChange>;

/** Asks for a token for an operator. */
export const OperatorTokenRequest = NoteRequest.extend({
  label: textInput(MAX_LABEL_LENGTH).optional(),
  expiresInSeconds: z.int().min(1).max(MAX_OPERATOR_TOKEN_SECONDS).default(DEFAULT_OPERATOR_TOKEN_SECONDS),
});
export type OperatorTokenRequest = z.input<typeof OperatorTokenRequest>;

/** What the RTA keeps of an operator's token. */
export const OperatorToken = z
  .object({
    number: z.int(),
    operator: z.string(),
    label: z.string().nullable(),
    status: z.enum(['active', 'expired', 'revoked']),
    issuer: z.string(),
    issued: timeField,
    expires: timeField,
  })
  .meta({ id: 'OperatorToken' });
export type OperatorToken = z.infer<typeof OperatorToken>;

/** An operator's token, shown this once. */
export const IssuedOperatorToken = OperatorToken.extend({ token: z.string() }).meta({ id: 'IssuedOperatorToken' });
export type IssuedOperatorToken = z.infer<typeof IssuedOperatorToken>;

/** Whose tokens to list. */
export const OperatorTokenQuery = z.object({ operator: nameInput.optional(), ...NEWEST_FIRST });
export type OperatorTokenQuery = z.output<typeof OperatorTokenQuery>;

/** Operators' tokens, newest first. */
export const OperatorTokenPage = z.object({ items: z.array(OperatorToken), next: z.int().nullable() });
export type OperatorTokenPage = z.infer<typeof OperatorTokenPage>;

/** Starts a console session with an operator's token, or with the code of a sign-in link. */
export const SignInRequest = z.union(
  [z.strictObject({ token: z.string().trim() }), z.strictObject({ code: z.string().trim() })],
  'send either {"token"} or {"code"}',
);
export type SignInRequest = z.input<typeof SignInRequest>;

/** Who the caller is. */
export const Identity = z
  .object({
    name: z.string(),
    role: z.enum(ROLES),
    via: z.enum(['token', 'session', 'access']),
    csrf: z.string().nullable().describe('What writes must repeat in the Sakmp-Csrf header. Null with a token.'),
    expires: timeField.nullable().describe('When this credential runs out.'),
  })
  .meta({ id: 'Identity' });
export type Identity = z.infer<typeof Identity>;

/** A link that signs its maker in to the console, once. */
export const SignInLink = z.object({ url: z.string(), expires: timeField }).meta({ id: 'SignInLink' });
export type SignInLink = z.infer<typeof SignInLink>;
