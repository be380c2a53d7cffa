import { HUBS_AT_ONCE, RELAY_TIMEOUT } from '../../limits.ts';
import { ask, limitConcurrency, type Outcome, withTimeout } from '../../platform/calls.ts';
import { causeOf, log } from '../../platform/log.ts';

/**
 * Calls the object `name`, which passes the same call on to the objects in `rest`. The answer names those of `rest`
 * that were reached. It is undefined from a hub of release 0.1.0, which passes nothing on.
 */
type Delivery = (name: string, rest: string[]) => PromiseLike<Outcome<string[] | undefined>>;

/** How many calls deep a tree of `count` objects is. */
function levelsOf(count: number): number {
  return count === 0 ? 0 : 1 + levelsOf(Math.ceil((count - 1) / HUBS_AT_ONCE));
}

/**
 * Delivers one call to many hubs or replicas, and gives the names of those that it reached. It never rejects.
 *
 * An invocation may have only six connections open. So the names are split into `branches` lists, and the first object
 * of each list relays to the rest of it in the same way: 256 hubs are four calls deep. If an object fails, the next in
 * its list takes its place. Relays that run side by side can share one limit on their calls, as `inTurn`.
 */
export async function relay(
  names: readonly string[],
  branches: number,
  deliver: Delivery,
  inTurn = limitConcurrency(branches),
): Promise<string[]> {
  const reach = async ([first, ...rest]: string[]): Promise<string[]> => {
    if (first === undefined) return [];
    try {
      const timeout = levelsOf(1 + rest.length) * RELAY_TIMEOUT;
      const call = (): Promise<string[] | undefined> => ask(() => deliver(first, rest));
      const reached = await inTurn(() => withTimeout(timeout, `Hub ${first}`, call()));
      return [first, ...(reached ?? (await reach(rest)))];
    } catch (error) {
      log('warn', 'push-failed', { hub: first, cause: causeOf(error) });
      return reach(rest);
    }
  };
  const shares = Array.from({ length: branches }, (_, branch) => names.filter((_, at) => at % branches === branch));
  return (await Promise.all(shares.map(reach))).flat();
}
