import { createRemoteJWKSet, errors, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from 'jose';
import { SakmpError } from '../../protocol/core/errors.ts';
import { SECOND } from '../../protocol/core/limits.ts';
import { attempt } from '../../protocol/crypto/provider.ts';
import { ACCESS_CLOCK_TOLERANCE } from '../limits.ts';
import type { Env } from './env.ts';
import { causeOf, log } from './log.ts';

/** The header in which Cloudflare Access says whom it has let through. */
export const ACCESS_HEADER = 'Cf-Access-Jwt-Assertion';

/** The Access application that stands in front of this RTA. */
export interface AccessApplication {
  readonly issuer: string;
  readonly audience: string;
  readonly keys: JWTVerifyGetKey;
  /** Whether operators must come through it, whatever else they show. */
  readonly isRequired: boolean;
}

/** Reads the ACCESS_* variables. Undefined if none is set. Throws `not-configured` if only some are. */
export function accessApplicationOf(env: Env): AccessApplication | undefined {
  const [domain, audience] = [env.ACCESS_TEAM_DOMAIN?.trim(), env.ACCESS_AUDIENCE?.trim()];
  const isRequired = String(env.ACCESS_REQUIRED ?? false) !== 'false';
  if (!domain && !audience && !isRequired) return undefined;
  const url = attempt(() => new URL(domain?.includes('://') ? domain : `https://${domain ?? ''}`));
  if (!audience || !url || (url.protocol !== 'https:' && url.hostname !== '127.0.0.1')) {
    throw new SakmpError(
      'not-configured',
      'Cloudflare Access needs both ACCESS_TEAM_DOMAIN, such as https://team.cloudflareaccess.com, and ' +
        "ACCESS_AUDIENCE, the application's AUD tag. Set both under [vars] in wrangler.toml, or neither.",
    );
  }
  const published = createRemoteJWKSet(new URL('/cdn-cgi/access/certs', url));
  const keys: JWTVerifyGetKey = (header, token) =>
    published(header, token).catch((error: unknown) => {
      if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys) throw error;
      log('error', 'access-keys-failed', { cause: causeOf(error) });
      throw new SakmpError('unavailable', `The keys of ${url.host} could not be fetched. Try again, or use a token.`);
    });
  return { issuer: url.origin, audience, keys, isRequired };
}

function refusal(fault: string): SakmpError {
  return new SakmpError(
    'unauthenticated',
    `The Cloudflare Access token was refused: ${fault}. Sign in to Access again.`,
  );
}

async function claimsOf({ issuer, audience, keys }: AccessApplication, token: string): Promise<JWTPayload> {
  const { payload } = await jwtVerify(token, keys, {
    issuer,
    audience,
    algorithms: ['RS256'],
    requiredClaims: ['exp'],
    clockTolerance: ACCESS_CLOCK_TOLERANCE / SECOND,
  }).catch((error: unknown) => {
    throw error instanceof errors.JOSEError ? refusal(error.message) : error;
  });
  return payload;
}

/** Where Access is required, refuses a request that bypassed it, as through the devices' host name or workers.dev. */
export async function demandThroughAccess(
  access: AccessApplication | undefined,
  token: string | undefined,
): Promise<void> {
  if (!access?.isRequired) return;
  if (token) return void (await claimsOf(access, token));
  throw new SakmpError(
    'forbidden',
    "Operators must come through Cloudflare Access. Use the operators' address, and on the command line set CF_ACCESS_CLIENT_ID and CF_ACCESS_CLIENT_SECRET.",
  );
}

/** The person whom an Access token names, once its signature, issuer, audience and times have been checked. */
export async function verifyAccessToken(
  access: AccessApplication,
  token: string,
): Promise<{ email: string; expires: number }> {
  const payload = await claimsOf(access, token);
  // Lower-casing beyond ASCII would turn a stranger's Kelvin sign into an operator's k.
  if (typeof payload.email !== 'string' || /\P{ASCII}/u.test(payload.email)) throw refusal('it names no email address');
  return { email: payload.email.toLowerCase(), expires: (payload.exp as number) * SECOND };
}
