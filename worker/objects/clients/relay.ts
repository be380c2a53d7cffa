import { HUBS_AT_ONCE, RELAY_TIMEOUT } from '../../limits.ts';
import { ask, inTurns, type Outcome, within } from '../../platform/calls.ts';
import type { HubCalls } from '../../platform/contracts/hub.ts';
import type { Env } from '../../platform/env.ts';
import { causeOf, log } from '../../platform/log.ts';
import { hubOf } from '../../platform/stubs.ts';

/** Gives one hub something, and the names of those that it passes it on to. The answer names those of them that got it. */
type Pass = (hub: DurableObjectStub<HubCalls>, rest: string[]) => PromiseLike<Outcome<string[] | undefined>>;

function levelsOf(count: number): number {
  return count === 0 ? 0 : 1 + levelsOf(Math.ceil((count - 1) / HUBS_AT_ONCE));
}

/**
 * Reaches the named hubs through each other, by `branches` calls at once, and gives those that it reached. An invocation
 * has six connections, so 256 hubs are four calls deep. If a hub fails, the next of its branch takes its place.
 */
export async function relay(
  env: Env,
  names: readonly string[],
  branches: number,
  pass: Pass,
  inTurn = inTurns(branches),
): Promise<string[]> {
  const reach = async ([first, ...rest]: string[]): Promise<string[]> => {
    if (first === undefined) return [];
    try {
      const call = (): Promise<string[] | undefined> => ask(() => pass(hubOf(env, first), rest));
      const reached = await inTurn(() => within(levelsOf(1 + rest.length) * RELAY_TIMEOUT, `Hub ${first}`, call()));
      // A hub that still runs the first release passes nothing on.
      return [first, ...(reached ?? (await reach(rest)))];
    } catch (error) {
      log('warn', 'push-failed', { hub: first, cause: causeOf(error) });
      return reach(rest);
    }
  };
  const shares = Array.from({ length: branches }, (_, branch) => names.filter((_, at) => at % branches === branch));
  return (await Promise.all(shares.map(reach))).flat();
}
