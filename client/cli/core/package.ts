import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Whether this runs from a checkout's TypeScript, and not from an installed package's dist/. */
export const IS_CHECKOUT = import.meta.url.endsWith('.ts');

/** The folder with package.json and wrangler.toml. */
export const PACKAGE_ROOT = resolve(fileURLToPath(new URL(IS_CHECKOUT ? '../../..' : '../../../..', import.meta.url)));
