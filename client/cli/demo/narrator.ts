import { setTimeout as sleep } from 'node:timers/promises';
import { type ErrorCode, SakmpError } from '../../../protocol/core/errors.ts';
import { SECOND } from '../../../protocol/core/limits.ts';
import { START_POLL, START_TIMEOUT } from '../core/limits.ts';
import { narrate } from '../core/output.ts';
import { stopped } from '../core/stop.ts';

/** A step of the demo that has worked. */
export interface Step {
  readonly step: string;
  readonly milliseconds: number;
  readonly outcome: string;
}

/** Runs the demo's steps, times them and tells of them. */
export class Narrator {
  readonly steps: Step[] = [];
  readonly #signal: AbortSignal;

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  chapter(title: string): void {
    narrate('', title);
  }

  /** Runs and times `work`, then tells what `outcome` makes of its result. Either may fail the step. */
  async step<Result>(step: string, work: () => Promise<Result>, outcome: (result: Result) => string): Promise<Result> {
    const start = performance.now();
    const givenUp = Promise.race([stopped(this.#signal), sleep(START_TIMEOUT, undefined, { ref: false })]).then(() => {
      throw new SakmpError(
        'timeout',
        this.#signal.aborted ? 'It was stopped.' : `It took over ${START_TIMEOUT / SECOND} s.`,
      );
    });
    try {
      const result = await Promise.race([work(), givenUp]);
      const milliseconds = Math.round((performance.now() - start) * 10) / 10;
      const told = outcome(result);
      this.steps.push({ step, milliseconds, outcome: told });
      narrate(`  ${`${milliseconds.toFixed(1)} ms`.padStart(10)}  ${told}`);
      return result;
    } catch (error) {
      if (!(error instanceof SakmpError)) throw error;
      throw new SakmpError(error.code, `The demo failed at the step "${step}". ${error.message}`, { cause: error });
    }
  }
}

/** Fails the step unless `found` is `expected`, and gives it back for the narration. */
export function expected<Value>(found: Value, wanted: Value): Value {
  if (found === wanted) return found;
  throw new SakmpError(
    'internal',
    `It gave ${JSON.stringify(found)}, and should have given ${JSON.stringify(wanted)}.`,
  );
}

/** The code with which `work` is refused, or `accepted`. */
export function refusalOf(work: Promise<unknown>): Promise<ErrorCode | 'accepted'> {
  return work.then(
    () => 'accepted',
    (error: unknown) => (error instanceof SakmpError ? error.code : Promise.reject(error)),
  );
}

/** Resolves once `isSo` holds. The step's own time limit ends the wait. */
export async function until(isSo: () => boolean): Promise<void> {
  while (!isSo()) await sleep(START_POLL / 10, undefined, { ref: false });
}
