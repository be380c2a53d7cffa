import { useEffect, useRef, useState } from 'preact/hooks';
import type { JobOptions } from '../../operator/fleet/retry.ts';
import { useAction } from './query.ts';

/** A long piece of work with the RTA: an import, an export or the check of a list. */
export interface Job {
  readonly busy: boolean;
  readonly error: Error | undefined;
  /** What it is doing, and how much of it is done if that is known. */
  readonly progress: { text: string; share?: number };
  run(work: (options: JobOptions, tell: (text: string, share?: number) => void) => Promise<unknown>): Promise<void>;
  stop(): void;
}

/** Runs one job at a time. Leaving the page stops it, and closing the tab asks first. */
export function useJob(): Job {
  const action = useAction();
  const [progress, setProgress] = useState<Job['progress']>({ text: '' });
  const controller = useRef<AbortController>(undefined);
  const stop = (): void => controller.current?.abort(new Error('Stopped. It is safe to run it again.'));
  useEffect(() => stop, []);
  useEffect(() => {
    const ask = (event: Event): void => event.preventDefault();
    if (action.busy) addEventListener('beforeunload', ask);
    return () => removeEventListener('beforeunload', ask);
  }, [action.busy]);
  const run: Job['run'] = (work) =>
    action.run(() => {
      controller.current = new AbortController();
      setProgress({ text: 'Starting…' });
      const onRetry = ({ message }: Error): void => setProgress({ text: `${message} Trying again…` });
      return work({ signal: controller.current.signal, onRetry }, (text, share) => setProgress({ text, share }));
    });
  return { busy: action.busy, error: action.error, progress, run, stop };
}
