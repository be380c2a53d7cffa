import { equalBytes } from '@noble/curves/utils.js';
import type { Head } from '../../protocol/directory/head.ts';
import { DRAIN_INTERVAL, HUB_TIMEOUT, HUBS_AT_ONCE, PUSH_RETRY } from '../limits.ts';
import { ask, coalesced, inTurns, within } from '../platform/calls.ts';
import type { Env } from '../platform/env.ts';
import { causeOf, log } from '../platform/log.ts';

/** An encoded delta and the head that it leads to. */
export interface Push {
  readonly head: Head;
  readonly bytes: Uint8Array;
}

/** What the fan-out needs from its sequencer. */
export interface PushSource {
  head(): Head | undefined;
  /** What to send a hub that has version `from`. */
  pushFrom(from: number): Promise<Push>;
  /** Makes sure that the alarm rings within `delay` milliseconds. */
  wakeWithin(delay: number): Promise<void>;
}

/** Keeps every subscribed hub up to date. Each has its own stored position and its own loop, so a slow one takes up just one turn. */
export class Fanout {
  readonly #sql: SqlStorage;
  readonly #env: Env;
  readonly #source: PushSource;
  readonly #loops = new Map<string, () => Promise<void>>();
  readonly #inTurn = inTurns(HUBS_AT_ONCE);

  constructor(sql: SqlStorage, env: Env, source: PushSource) {
    this.#sql = sql;
    this.#env = env;
    this.#source = source;
  }

  /** The names of the subscribed hubs. */
  hubs(): string[] {
    return Array.from(this.#sql.exec<{ name: string }>('select name from hubs'), ({ name }) => name);
  }

  /** From now on the hub gets everything after `head`. One that is already subscribed keeps its position. */
  subscribe(name: string, head: Head): void {
    this.#sql.exec('insert or ignore into hubs values (?, ?, ?)', name, head.version, head.bytes);
  }

  /** Pushes to each hub that is behind. It never rejects: a failure sets the alarm, which calls this again. */
  async push(): Promise<void> {
    await Promise.all(
      this.hubs().map((name) => {
        const loop = this.#loops.get(name) ?? this.#loopFor(name);
        this.#loops.set(name, loop);
        return loop();
      }),
    );
  }

  #loopFor(name: string): () => Promise<void> {
    let failures = 0;
    return coalesced(async () => {
      try {
        await this.#catchUp(name);
        failures = 0;
      } catch (error) {
        log('warn', 'push-failed', { hub: name, cause: causeOf(error) });
        await this.#source.wakeWithin(Math.min(DRAIN_INTERVAL, PUSH_RETRY * 2 ** failures++));
      }
    });
  }

  async #catchUp(name: string): Promise<void> {
    for (;;) {
      const query = 'select version, head from hubs where name = ?';
      const position = this.#sql.exec<{ version: number; head: ArrayBuffer }>(query, name).one();
      const newest = this.#source.head();
      if (!newest || equalBytes(newest.bytes, new Uint8Array(position.head))) return;
      const { head, bytes } = await this.#source.pushFrom(position.version);
      const deliver = (): Promise<void> => ask(() => this.#env.HUB.getByName(name).push(bytes));
      await this.#inTurn(() => within(HUB_TIMEOUT, `Hub ${name}`, deliver()));
      // A crash here sends the same delta again, which does no harm.
      this.#sql.exec('update hubs set version = ?, head = ? where name = ?', head.version, head.bytes, name);
    }
  }
}
