import { DurableObject } from 'cloudflare:workers';
import { drizzle } from 'drizzle-orm/d1';
import type { RepairStep } from '../../protocol/api/recovery.ts';
import { type Outcome, outcomeOf } from '../platform/calls.ts';
import type { Query, Reading } from '../platform/contracts/replica.ts';
import type { RosterCalls, RosterOrder, RosterResults, Withdrawn } from '../platform/contracts/roster.ts';
import type {
  Audience,
  Condition,
  ReplicaPosition,
  ReplicaUpdate,
  SequencerCalls,
} from '../platform/contracts/sequencer.ts';
import type { Env } from '../platform/env.ts';
import { ROSTER_NAME } from '../platform/stubs.ts';
import { OperatorRoster } from './roster/operator-roster.ts';
import { DirectorySequencer } from './sequencer/directory-sequencer.ts';

/**
 * The Durable Object class behind the SEQUENCER binding. By its name, an object is a {@link DirectorySequencer} or the
 * {@link OperatorRoster}, and this class only forwards calls. The two share it because a deployed wrangler.toml names no
 * other. An alarm may wake an object without its name, and only sequencers set alarms.
 */
export class Sequencer extends DurableObject<Env> implements SequencerCalls, RosterCalls {
  readonly #job =
    this.ctx.id.name === ROSTER_NAME
      ? new OperatorRoster(this.ctx.storage.sql, drizzle(this.env.DB))
      : new DirectorySequencer(this.ctx, this.env);

  get #sequencer(): DirectorySequencer {
    if (this.#job instanceof DirectorySequencer) return this.#job;
    throw new TypeError('This object is the roster, not a sequencer.');
  }

  get #roster(): OperatorRoster {
    if (this.#job instanceof OperatorRoster) return this.#job;
    throw new TypeError('This object is a sequencer, not the roster.');
  }

  override alarm(): Promise<void> {
    return this.#sequencer.alarm();
  }

  drain(onlineKey?: string): Promise<Outcome<number>> {
    return outcomeOf(() => this.#sequencer.drain(onlineKey));
  }

  rebuild(head: Uint8Array, actor: string): Promise<Outcome<RepairStep>> {
    return outcomeOf(() => this.#sequencer.rebuild(head, actor));
  }

  reconcile(actor: string): Promise<Outcome<RepairStep>> {
    return outcomeOf(() => this.#sequencer.reconcile(actor));
  }

  condition(onlineKey?: string): Promise<Outcome<Condition>> {
    return outcomeOf(() => this.#sequencer.condition(onlineKey));
  }

  head(): Promise<Outcome<Uint8Array>> {
    return outcomeOf(() => this.#sequencer.head());
  }

  read(onlineKey: string | undefined, query: Query): Promise<Outcome<Reading>> {
    return outcomeOf(() => this.#sequencer.read(onlineKey, query));
  }

  follow(onlineKey: string | undefined, held: ReplicaPosition): Promise<Outcome<ReplicaUpdate>> {
    return outcomeOf(() => this.#sequencer.follow(onlineKey, held));
  }

  proof(slot: number): Promise<Outcome<Uint8Array>> {
    return outcomeOf(() => this.#sequencer.proof(slot));
  }

  subscribe(hub: string): Promise<Outcome<Uint8Array>> {
    return outcomeOf(() => this.#sequencer.subscribe(hub));
  }

  audience(): Promise<Outcome<Audience>> {
    return outcomeOf(() => this.#sequencer.audience());
  }

  withdrawn(hash: string): Promise<Outcome<Withdrawn>> {
    return outcomeOf(() => this.#roster.withdrawn(hash));
  }

  changeRoster(order: RosterOrder): Promise<Outcome<RosterResults[keyof RosterResults]>> {
    return outcomeOf(() => this.#roster.carryOut(order));
  }
}
