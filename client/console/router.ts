import { useEffect, useState } from 'preact/hooks';
import { DIRECTORY_NAMES } from '../../protocol/api/terms.ts';
import { type DeviceId, kindOf } from '../../protocol/core/ids.ts';

/** The RTA's address, with any path prefix. Every script is in console/assets/ under it. */
export const RTA_URL = import.meta.url.replace(/\/console\/assets\/[^/]*$/, '');

/** Where the console is served. */
export const HOME = new URL(`${RTA_URL}/console`).pathname;

/** The address of a device's page. */
export function pageOf(id: string): string {
  return `${HOME}/${DIRECTORY_NAMES[kindOf(id as DeviceId)]}/${id}`;
}

/** The current address with some query parameters changed. An empty value removes one. */
export function withQuery(changes: Record<string, string>): string {
  const url = new URL(location.href);
  for (const [name, value] of Object.entries(changes)) {
    if (value) url.searchParams.set(name, value);
    else url.searchParams.delete(name);
  }
  return url.pathname + url.search;
}

/** Goes to another address of the console without loading a document. */
export function navigate(address: string, how: 'pushState' | 'replaceState' = 'pushState'): void {
  history[how](null, '', address);
  dispatchEvent(new PopStateEvent('popstate'));
}

/** Makes plain clicks on the console's own links navigate in place. */
export function followLink(event: MouseEvent): void {
  const link = (event.target as Element).closest('a')?.getAttribute('href');
  if (!link?.startsWith(HOME) || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  navigate(link);
}

/** The current address. The component is drawn again when it changes. */
export function useAddress(): URL {
  const [, setAddress] = useState(location.href);
  useEffect(() => {
    const update = (): void => setAddress(location.href);
    addEventListener('popstate', update);
    return () => removeEventListener('popstate', update);
  }, []);
  return new URL(location.href);
}

/** A query parameter that must be one of `choices`. */
export function choiceIn<Choice extends string>(
  url: URL,
  name: string,
  choices: readonly Choice[],
): Choice | undefined {
  return choices.find((choice) => choice === url.searchParams.get(name));
}
