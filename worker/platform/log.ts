import { DrizzleQueryError } from 'drizzle-orm/errors';

/** Writes one JSON line. Fields must hold no secret. */
export function log(level: 'info' | 'warn' | 'error', event: string, fields: Record<string, unknown> = {}): void {
  console[level](JSON.stringify({ time: new Date().toISOString(), level, event, ...fields }));
}

/** What went wrong, safe to log: drizzle's own message repeats a query's parameters, so only its cause is used. */
export function causeOf(error: unknown): string {
  if (error instanceof DrizzleQueryError) return causeOf(error.cause);
  return error instanceof Error ? error.message : String(error);
}
