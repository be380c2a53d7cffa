import type { ErrorCode } from '../../../protocol/core/errors.ts';
import type { Pkcs11Uri } from './uri.ts';

/** What one run of a module is to do. Bytes are in hex. */
export type Task =
  | { readonly verb: 'find' | 'find-or-make' }
  | { readonly verb: 'find-or-import'; readonly scalar: string; readonly point: string }
  | { readonly verb: 'sign'; readonly digest: string };

/** What the module's process is sent: a task, the key that it is about, and the token's PIN. */
export type ModuleRequest = Task & { readonly uri: Pkcs11Uri; readonly pin: string | undefined };

/** What the module's process answers: in hex, the signature for `sign` and otherwise the public point; or an error. */
export type ModuleResponse = { readonly hex: string } | { readonly code: ErrorCode; readonly message: string };
