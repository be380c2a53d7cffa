import { useEffect, useRef, useState } from 'preact/hooks';
import { TYPING_PAUSE } from '../limits.ts';
import { noteFailure } from './session.ts';

/** Data from the RTA. After a failed refresh it has both the last `data` and the `error`. */
export interface Query<Data> {
  readonly data?: Data | undefined;
  readonly error?: Error | undefined;
  reload(): void;
}

const shown = new Set<() => void>();

/** Reloads all that is on the screen, as a change to the registry may touch any of it. */
export function reloadAll(): void {
  for (const reload of shown) reload();
}

/**
 * Loads data, and again when `key` changes. Data of an earlier key is never returned, so a late answer cannot pass for
 * that of a newer search. `again` gives the pause before the next load, or nothing to stop.
 */
export function useQuery<Data>(
  key: string,
  load: () => Promise<Data>,
  again?: (data: Data | undefined) => number | undefined,
): Query<Data> {
  const [state, setState] = useState<{ key: string; data?: Data | undefined; error?: Error }>({ key });
  const [round, setRound] = useState(0);
  const reload = (): void => setRound((last) => last + 1);
  useEffect(() => {
    let wanted = true;
    let timer: ReturnType<typeof setTimeout> | undefined;
    // A hidden tab asks nothing of the RTA until it is looked at again.
    const resume = (): void => {
      if (document.hidden) document.addEventListener('visibilitychange', reload, { once: true });
      else reload();
    };
    const settle = (outcome: { data: Data } | { error: Error }): void => {
      if (!wanted) return;
      setState((last) => ({ key, data: last.key === key ? last.data : undefined, ...outcome }));
      const pause = again?.('data' in outcome ? outcome.data : undefined);
      if (pause !== undefined) timer = setTimeout(resume, pause);
    };
    load().then(
      (data) => settle({ data }),
      (error: Error) => settle({ error: noteFailure(error) }),
    );
    shown.add(reload);
    return () => {
      wanted = false;
      clearTimeout(timer);
      document.removeEventListener('visibilitychange', reload);
      shown.delete(reload);
    };
  }, [key, round]);
  return state.key === key ? { ...state, reload } : { reload };
}

/** Something that the operator starts. */
export interface Action {
  readonly busy: boolean;
  readonly error: Error | undefined;
  /** Does nothing while an earlier run is going on, so a double click acts once. */
  run(work: () => Promise<unknown>): Promise<void>;
}

/** Tracks one piece of work at a time, and keeps its failure. */
export function useAction(): Action {
  const [state, setState] = useState<{ busy: boolean; error?: Error }>({ busy: false });
  const running = useRef(false);
  const run = async (work: () => Promise<unknown>): Promise<void> => {
    if (running.current) return;
    running.current = true;
    setState({ busy: true });
    try {
      await work();
      setState({ busy: false });
    } catch (error) {
      setState({ busy: false, error: noteFailure(error as Error) });
    } finally {
      running.current = false;
    }
  };
  return { busy: state.busy, error: state.error, run };
}

/** `text`, once the typing has paused. */
export function useSettled(text: string): string {
  const [settled, setSettled] = useState(text);
  useEffect(() => {
    const timer = setTimeout(() => setSettled(text), TYPING_PAUSE);
    return () => clearTimeout(timer);
  }, [text]);
  return settled;
}
