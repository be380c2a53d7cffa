import type { ErrorCode } from '../../../protocol/core/errors.ts';
import type { Pkcs11Uri } from './uri.ts';

/** What one run of a module is to do. Bytes are in hex. */
export type Task =
  | { readonly verb: 'find' | 'find-or-make' }
  | { readonly verb: 'find-or-import'; readonly scalar: string; readonly point: string }
  | { readonly verb: 'sign'; readonly digest: string };

/** A task with the key that it is about. */
export type ModuleRequest = Task & { readonly uri: Pkcs11Uri; readonly pin: string | undefined };

/** The signature, or else the public point, in hex; or why there is neither. */
export type ModuleResponse = { readonly hex: string } | { readonly code: ErrorCode; readonly message: string };
