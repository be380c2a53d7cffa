import { on, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { check, rounded } from '../rig/measure.ts';

const SAMPLE_PAUSE = 200;

interface Usage {
  readonly usedSize: number;
  /** Array buffers and external strings. */
  readonly backingStorageSize?: number;
}

/** Megabytes, with garbage that was not collected yet. */
export interface HeapPeak {
  readonly heapMB: number;
  readonly withBuffersMB: number;
  readonly isolates: number;
  readonly samples: number;
}

/** Samples every isolate that an inspector lists, until the function that this gives is called. */
export async function watchHeaps(inspector: string): Promise<() => Promise<HeapPeak>> {
  const targets = (await (await fetch(`http://${inspector}/json`)).json()) as { webSocketDebuggerUrl: string }[];
  const usages: Usage[] = [];
  let isWatching = true;
  const sampled = Promise.all(
    targets.map(async ({ webSocketDebuggerUrl }) => {
      const socket = new WebSocket(webSocketDebuggerUrl, { origin: `http://${inspector}` });
      await once(socket, 'open');
      const ask = (): void => socket.send(JSON.stringify({ id: usages.length + 1, method: 'Runtime.getHeapUsage' }));
      ask();
      for await (const [data] of on(socket, 'message', { close: ['close'] })) {
        const { result } = JSON.parse(String(data)) as { result?: Usage };
        if (!result?.usedSize) continue;
        usages.push(result);
        if (!isWatching) return socket.terminate();
        await sleep(SAMPLE_PAUSE);
        ask();
      }
      check(false, 'the inspector stayed connected');
    }),
  );
  // A failure is met when the watch ends.
  sampled.catch(() => undefined);
  return async () => {
    isWatching = false;
    await sampled;
    check(usages.length > 0, 'the inspector answered');
    const peak = (bytes: (usage: Usage) => number): number => rounded(Math.max(...usages.map(bytes)) / 1e6);
    return {
      heapMB: peak(({ usedSize }) => usedSize),
      withBuffersMB: peak(({ usedSize, backingStorageSize = 0 }) => usedSize + backingStorageSize),
      isolates: targets.length,
      samples: usages.length,
    };
  };
}
