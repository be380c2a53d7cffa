import type { Lookup, LookupRequest, Lookups } from '../../../../protocol/api/bulk.ts';
import { MAX_LOOKUP_TERMS } from '../../../../protocol/api/limits.ts';
import type { Retry } from '../retry.ts';

/** The part of the operator's client that finds devices. */
export interface LookupApi {
  lookUp(request: LookupRequest): Promise<Lookups>;
}

/** `items` in arrays of at most `size`. */
export function* slices<Item>(items: readonly Item[], size: number): Generator<Item[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size);
}

/** What each of any number of terms stands for. */
export async function lookUpAll(api: LookupApi, retry: Retry, all: readonly string[]): Promise<Map<string, Lookup>> {
  const found = new Map<string, Lookup>();
  for (const terms of slices([...new Set(all)], MAX_LOOKUP_TERMS)) {
    const { results } = await retry(() => api.lookUp({ terms }));
    for (const [index, result] of results.entries()) found.set(terms[index] as string, result);
  }
  return found;
}
