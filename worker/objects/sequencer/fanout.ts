import { decodeHead, type Head } from '../../../protocol/directory/head.ts';
import { DRAIN_INTERVAL, HUBS_AT_ONCE, PUSH_RETRY } from '../../limits.ts';
import { limitConcurrency } from '../../platform/calls.ts';
import type { Env } from '../../platform/env.ts';
import { causeOf, log } from '../../platform/log.ts';
import { hubOf } from '../../platform/stubs.ts';
import { relay } from '../clients/relay.ts';

/** An encoded delta, the head that it leads to, and the newest bulletin pages. */
export interface Push {
  readonly head: Head;
  readonly bytes: Uint8Array;
  readonly pages: Uint8Array[];
}

/** What a hub is known to have. */
export type Position = Pick<Head, 'version' | 'time' | 'keyEpoch'>;

/** What the fan-out needs from its sequencer. */
export interface PushSource {
  head(): Head | undefined;
  /** What to send a hub that has `from`. */
  pushFrom(from: Position): Promise<Push>;
  /** Makes sure that the alarm rings within `delay` milliseconds. */
  wakeWithin(delay: number): Promise<void>;
}

/** Of an invocation's six connections, one is left for D1 and one for the replicas. */
const BRANCHES = HUBS_AT_ONCE - 1;

/**
 * Keeps every subscribed hub up to date: a hub is added by `subscribe`, and `push` follows each drain and alarm. Hubs
 * at the same position get one push, which they relay among themselves, and their positions are stored only afterwards.
 * A push does not wait for the one before, so a hub that hangs delays no later change.
 */
export class Fanout {
  readonly #sql: SqlStorage;
  readonly #env: Env;
  readonly #source: PushSource;
  /** The newest head that is on its way to each hub. */
  readonly #sending = new Map<string, Head>();
  readonly #inTurn = limitConcurrency(BRANCHES);
  #failures = 0;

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
    const newest = this.#source.head();
    if (!newest) return;
    // The hubs that are furthest along go first, since those that are behind may be failing.
    const query = `select version, head, json_group_array(name) as names from hubs where head != ?
      group by version, head order by version desc`;
    const groups = this.#sql.exec<{ version: number; head: ArrayBuffer; names: string }>(query, newest.bytes).toArray();
    const outcomes = await Promise.all(
      groups.map(({ version, head, names }) => {
        const due = (JSON.parse(names) as string[]).filter((name) => this.#sending.get(name) !== newest);
        return due.length === 0 || this.#deliver(due, { ...decodeHead(new Uint8Array(head)), version }, newest);
      }),
    );
    if (outcomes.includes(false))
      await this.#source.wakeWithin(Math.min(DRAIN_INTERVAL, PUSH_RETRY * 2 ** this.#failures++));
    else if (outcomes.length > 0) this.#failures = 0;
  }

  /** Pushes to hubs that are all at `from`, in as many deltas as it takes. Gives whether all have reached `newest`. */
  async #deliver(names: string[], from: Position, newest: Head): Promise<boolean> {
    for (const name of names) this.#sending.set(name, newest);
    try {
      const { head, bytes, pages } = await this.#source.pushFrom(from);
      const reached = await relay(
        names,
        BRANCHES,
        (name, rest) => hubOf(this.#env, name).push(bytes, pages, rest),
        this.#inTurn,
      );
      // If a crash loses this update, the same delta is sent again, which does no harm. The condition on the version
      // keeps an older push that ends late from undoing a newer one's update.
      const update =
        'update hubs set version = ?1, head = ?2 where version <= ?1 and name in (select value from json_each(?3))';
      this.#sql.exec(update, head.version, head.bytes, JSON.stringify(reached));
      const isWhole =
        head.version >= newest.version || reached.length === 0 || (await this.#deliver(reached, head, newest));
      return isWhole && reached.length === names.length;
    } catch (error) {
      log('warn', 'push-failed', { cause: causeOf(error) });
      return false;
    } finally {
      for (const name of names) if (this.#sending.get(name) === newest) this.#sending.delete(name);
    }
  }
}
