import { type OpenAPIHono, z } from '@hono/zod-openapi';
import type { MiddlewareHandler } from 'hono';
import { idInput, NoteRequest, wholeNumberInput } from '../../protocol/api/fields.ts';
import { CSRF_HEADER, DIRECTORY_NAMES, type Role } from '../../protocol/api/terms.ts';
import { KINDS, type Kind } from '../../protocol/core/ids.ts';
import { PROBLEM_STATUS } from '../../protocol/core/problems.ts';
import { SIGNATURE_SCHEME, TICKET_SCHEME } from '../../protocol/enrolment/request.ts';
import { FEED_PROTOCOL, FEED_TICKET_PREFIX } from '../../protocol/revocation/feed.ts';
import { ACCESS_HEADER } from '../platform/cloudflare-access.ts';
import { SESSION_COOKIE } from './auth/cookie.ts';
import type { Routed } from './auth/credential.ts';
import { type AsOperator, requireRole } from './auth/operator.ts';
import { requireSignature } from './auth/signature.ts';

/** The application that routes are added to. */
export type App = OpenAPIHono<Routed>;

const CSRF_RULE = `Any method but GET also needs the RTA's own Origin, and the CSRF token in ${CSRF_HEADER}.`;

/** The credentials that routes name in the OpenAPI document. */
export const SECURITY_SCHEMES = {
  operator: { type: 'http', scheme: 'bearer', description: "An operator's token. Each route names the least role." },
  session: { type: 'apiKey', in: 'cookie', name: SESSION_COOKIE, description: `From POST /v1/session. ${CSRF_RULE}` },
  access: { type: 'apiKey', in: 'header', name: ACCESS_HEADER, description: `From Cloudflare Access. ${CSRF_RULE}` },
  signature: { type: 'http', scheme: SIGNATURE_SCHEME, description: "A device's signature over this one request." },
  ticket: { type: 'http', scheme: TICKET_SCHEME, description: 'A ticket from POST /v1/tickets.' },
  feedTicket: {
    type: 'apiKey',
    in: 'header',
    name: 'Sec-WebSocket-Protocol',
    description: `The subprotocols "${FEED_PROTOCOL}" and "${FEED_TICKET_PREFIX}" followed by a ticket.`,
  },
} as const;

/**
 * Spread into a route to limit it to operators of at least this role. It gives both the check and its entry in the
 * OpenAPI document, so that the two cannot disagree.
 */
export function forRole(role: Role): {
  security: Record<string, string[]>[];
  middleware: MiddlewareHandler<AsOperator>;
} {
  return { security: [{ operator: [role] }, { session: [role] }, { access: [role] }], middleware: requireRole(role) };
}

/** Spread into a route that needs a device's signature. */
export const SIGNED = { security: [{ signature: [] }], middleware: requireSignature };

/** The `{id}` of a path. */
export const ID_PARAMS = z.object({ id: idInput });

/** The `{number}` of a path. */
export const NUMBER_PARAMS = z.object({ number: wholeNumberInput });

/** A body that holds a remark for the audit log, and may be left out. */
export const NOTE_BODY = { ...jsonBody(NoteRequest), required: false };

/** The `{directory}` of a path, as a kind. */
export const directoryInput = z
  .enum(DIRECTORY_NAMES)
  .transform((name) => KINDS.find((kind) => DIRECTORY_NAMES[kind] === name) as Kind);

const Problem = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    code: z.enum(Object.keys(PROBLEM_STATUS)),
    detail: z.string(),
  })
  .meta({ id: 'Problem' });

/** The answers with which any route can fail. */
export const FAILURES = {
  default: {
    description: 'A failure. `code` is stable.',
    content: { 'application/problem+json': { schema: Problem } },
  },
};

/** An answer in one of the binary formats. */
export function binary(description: string): { description: string; content: Record<string, { schema: object }> } {
  return { description, content: { 'application/octet-stream': { schema: { type: 'string', format: 'binary' } } } };
}

/** A JSON answer. */
export function json<Schema extends z.ZodType>(
  description: string,
  schema: Schema,
): { description: string; content: { 'application/json': { schema: Schema } } } {
  return { description, content: { 'application/json': { schema } } };
}

/** A JSON request body. */
export function jsonBody<Schema extends z.ZodType>(
  schema: Schema,
): { required: true; content: { 'application/json': { schema: Schema } } } {
  return { required: true, content: { 'application/json': { schema } } };
}

/** Sends one of the binary formats. */
export function bytesResponse(bytes: Uint8Array, cacheControl = 'no-store'): Response {
  return new Response(bytes, {
    headers: { 'Content-Type': 'application/octet-stream', 'Cache-Control': cacheControl },
  });
}
