import { DurableObject } from 'cloudflare:workers';
import type { Kind } from '../../protocol/core/ids.ts';
import { type Outcome, outcomeOf } from '../platform/calls.ts';
import {
  ADMISSION_HEADER,
  type Admission,
  type DirectoryVersion,
  type HubCalls,
  type Standings,
  type Tally,
  type TimedCensus,
  type Versions,
} from '../platform/contracts/hub.ts';
import type { Query, Reading, ReplicaCalls } from '../platform/contracts/replica.ts';
import type { Env } from '../platform/env.ts';
import { problemResponse, toProblem } from '../platform/problem.ts';
import { replicatedKind } from '../platform/stubs.ts';
import { FeedHub } from './hub/feed-hub.ts';
import { ReadReplica } from './replica/read-replica.ts';

/**
 * The Durable Object class behind the HUB binding. By its name, an object is a {@link FeedHub} or a {@link ReadReplica},
 * and this class only forwards calls. The two share it because a deployed wrangler.toml names no other. A socket may
 * wake an object without its name, and only hubs have sockets.
 */
export class Hub extends DurableObject<Env> implements HubCalls, ReplicaCalls {
  readonly #job: FeedHub | ReadReplica;

  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    const kind = replicatedKind(ctx.id.name);
    this.#job = kind ? new ReadReplica(ctx, env, kind) : new FeedHub(ctx, env);
  }

  get #hub(): FeedHub {
    if (this.#job instanceof FeedHub) return this.#job;
    throw new TypeError('This object is a read replica, not a hub.');
  }

  get #replica(): ReadReplica {
    if (this.#job instanceof ReadReplica) return this.#job;
    throw new TypeError('This object is a hub, not a read replica.');
  }

  override async fetch(request: Request): Promise<Response> {
    try {
      return await this.#hub.admit(JSON.parse(request.headers.get(ADMISSION_HEADER) as string) as Admission);
    } catch (error) {
      return problemResponse(toProblem(error));
    }
  }

  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    return this.#hub.onMessage(socket, message);
  }

  override webSocketClose(socket: WebSocket, code: number): void {
    this.#hub.onClose(socket, code);
  }

  override webSocketError(socket: WebSocket): void {
    this.#hub.onError(socket);
  }

  push(bytes: Uint8Array, pages: Uint8Array[] = [], rest: string[] = []): Promise<Outcome<string[]>> {
    return outcomeOf(() => this.#hub.push(bytes, pages, rest));
  }

  newest(kind: Kind): Promise<Outcome<Uint8Array | null>> {
    return outcomeOf(() => this.#hub.newest(kind));
  }

  tally(kind: Kind, version: number): Promise<Outcome<Tally>> {
    return outcomeOf(() => this.#hub.tally(kind, version));
  }

  census(newest: Versions, timed: readonly DirectoryVersion[]): Promise<Outcome<TimedCensus>> {
    return outcomeOf(() => this.#hub.census(newest, timed));
  }

  standings(first: number, count: number): Promise<Outcome<Standings>> {
    return outcomeOf(() => this.#hub.standings(first, count));
  }

  read(onlineKey: string | undefined, _kind: Kind, query: Query): Promise<Outcome<Reading | null>> {
    return outcomeOf(() => this.#replica.read(onlineKey, query));
  }

  recall(rest: string[]): Promise<Outcome<string[]>> {
    return outcomeOf(() => this.#replica.recall(rest));
  }
}
