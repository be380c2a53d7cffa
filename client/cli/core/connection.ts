import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import type { Command } from 'commander';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { baseUrl } from '../../device/uplink/options.ts';
import type { ServiceToken } from '../../operator/api-connection.ts';
import { OperatorClient } from '../../operator/client.ts';
import { RecoveryClient } from '../../operator/recovery.ts';

/** Where `sakmp dev` keeps its state unless told otherwise. */
export const DEFAULT_STATE = '.sakmp';
/** The file in a state folder that holds SAKMP_URL and SAKMP_TOKEN. */
export const ADMIN_ENV = 'admin.env';

let chosenUrl: string | undefined;

/** `--url`, for a command that an operator runs. */
export function addUrlOption(target: Command): void {
  target.option('--url <url>', "the RTA's address (default: SAKMP_URL)").on('option:url', (url: string) => {
    chosenUrl = url;
  });
}

function localSettings(): Record<string, string | undefined> {
  const file = join(DEFAULT_STATE, ADMIN_ENV);
  return existsSync(file) ? parseEnv(readFileSync(file, 'utf8')) : {};
}

/** The file counts only when neither variable is set, so that its token never goes to an address from elsewhere. */
function setting(name: 'SAKMP_URL' | 'SAKMP_TOKEN'): string {
  const file = join(DEFAULT_STATE, ADMIN_ENV);
  const fromFile = !process.env.SAKMP_URL && !process.env.SAKMP_TOKEN;
  const value = (fromFile ? localSettings() : process.env)[name]?.trim();
  if (value) return value;
  throw new SakmpError(
    'not-configured',
    `${name} is not set. For a local RTA, run "sakmp dev" and load its settings: set -a; . ${file}; set +a`,
  );
}

/** The RTA's address, from `--url`, SAKMP_URL or the default state folder. */
export function rtaUrl(): string {
  return chosenUrl ?? setting('SAKMP_URL');
}

/** The operator's token, from SAKMP_TOKEN or the default state folder. */
export function operatorToken(): string {
  const token = setting('SAKMP_TOKEN');
  if (chosenUrl === undefined) return token;
  // The local RTA's token must not go to another --url, whether it comes from admin.env or from a shell that loaded it.
  const { SAKMP_URL: home = '', SAKMP_TOKEN: local } = localSettings();
  if (token !== local?.trim() || baseUrl(chosenUrl) === attempt(() => baseUrl(home.trim()))) return token;
  throw new SakmpError(
    'not-configured',
    `The token in ${join(DEFAULT_STATE, ADMIN_ENV)} is for the RTA named there, and was not sent. Set SAKMP_TOKEN to one for this address.`,
  );
}

/** The service token of Cloudflare Access in CF_ACCESS_CLIENT_ID and CF_ACCESS_CLIENT_SECRET, if there is one. */
export function serviceToken(): ServiceToken | undefined {
  const [clientId, clientSecret] = ['ID', 'SECRET'].map((part) => process.env[`CF_ACCESS_CLIENT_${part}`]?.trim());
  if (clientId && clientSecret) return { clientId, clientSecret };
  if (!clientId && !clientSecret) return undefined;
  throw new SakmpError('not-configured', 'Set both CF_ACCESS_CLIENT_ID and CF_ACCESS_CLIENT_SECRET, or neither.');
}

/** A client for the RTA that SAKMP_URL and SAKMP_TOKEN, or the default state folder, name. */
export function operator(): OperatorClient {
  return new OperatorClient(rtaUrl(), operatorToken(), { access: serviceToken() });
}

/** A client for the same RTA as {@link operator}, which can also back up and repair. */
export function recovery(): RecoveryClient {
  return new RecoveryClient(rtaUrl(), operatorToken(), { access: serviceToken() });
}
