import { SakmpError } from '../../../protocol/core/errors.ts';

/** The outcome of one check. Unless it is `ok`, the message says what to do. */
export interface Check {
  readonly name: string;
  readonly status: 'ok' | 'warning' | 'fault' | 'skipped';
  readonly message: string;
}

/** What a check found. Plain text means that all is well. */
export type Verdict = string | Omit<Check, 'name'>;

/** Something that works today, and needs attention. */
export const warning = (message: string): Verdict => ({ status: 'warning', message });
/** Something that does not work. */
export const fault = (message: string): Verdict => ({ status: 'fault', message });
/** Something that could not be checked. */
export const skipped = (message: string): Verdict => ({ status: 'skipped', message });

/** Collects checks. A refusal that one throws is its fault, since such errors name their remedy. */
export class Checkup {
  readonly checks: Check[] = [];

  /** Gives false if the check found a fault. */
  async check(name: string, work: () => Verdict | Promise<Verdict>): Promise<boolean> {
    const verdict = await Promise.resolve()
      .then(work)
      .catch((error: unknown) => (error instanceof SakmpError ? fault(error.message) : Promise.reject(error)));
    const check: Check = typeof verdict === 'string' ? { name, status: 'ok', message: verdict } : { name, ...verdict };
    this.checks.push(check);
    return check.status !== 'fault';
  }
}
