import { SakmpError } from '../../protocol/core/errors.ts';
import { OBJECT_ATTEMPTS, OBJECT_RETRY } from '../limits.ts';
import { type Problem, toProblem } from './problem.ts';

/** What a Durable Object's method returns. A thrown error would lose its code on the way, and be logged whole. */
export type Outcome<T> = { readonly value: T } | { readonly problem: Problem };

/** Runs `work`, and gives what it throws as a problem. An unforeseen error is logged. */
export async function outcomeOf<T>(work: () => T | Promise<T>): Promise<Outcome<T>> {
  try {
    return { value: await work() };
  } catch (error) {
    return { problem: toProblem(error) };
  }
}

/** Resolves after `delay` milliseconds. */
export function pause(delay: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, delay));
}

/**
 * Calls a Durable Object, and throws its problem as a `SakmpError`. It tries again after a growing pause if the
 * platform says that this may help. `call` must make a new stub each time, since a stub that has failed stays broken.
 */
export async function ask<T>(call: () => PromiseLike<Outcome<T>>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      const outcome = await call();
      if ('problem' in outcome) throw new SakmpError(outcome.problem.code, outcome.problem.detail);
      return outcome.value;
    } catch (error) {
      const { retryable, overloaded } = error as { retryable?: boolean; overloaded?: boolean };
      if (!retryable || overloaded || attempt === OBJECT_ATTEMPTS) throw error;
      await pause(OBJECT_RETRY * 2 ** attempt * (0.5 + Math.random() / 2));
    }
  }
}

/** Throws `unavailable` if `work` takes more than `timeout` milliseconds. `what` names who did not answer. */
export async function withTimeout<T>(timeout: number, what: string, work: Promise<T>): Promise<T> {
  let timer: ReturnType<typeof setTimeout> | null = null;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new SakmpError('unavailable', `${what} did not answer. Try again.`)), timeout);
  });
  try {
    return await Promise.race([work, late]);
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Runs `work` once at a time. Callers share the next run and never join the one under way, which may have read its
 * input before they wrote theirs.
 */
export function coalesced<T>(work: () => Promise<T>): () => Promise<T> {
  let running: Promise<unknown> = Promise.resolve();
  let next: Promise<T> | undefined;
  return () => {
    if (!next) {
      next = running.then(() => {
        next = undefined;
        return work();
      });
      running = next.catch(() => undefined);
    }
    return next;
  };
}

/** Gives a function that runs the jobs passed to it in their order, at most `most` at a time. */
export function limitConcurrency(most: number): <T>(job: () => Promise<T>) => Promise<T> {
  const waiting: (() => void)[] = [];
  let free = most;
  return async (job) => {
    if (free > 0) free--;
    else await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      return await job();
    } finally {
      const next = waiting.shift();
      if (next) next();
      else free++;
    }
  };
}
