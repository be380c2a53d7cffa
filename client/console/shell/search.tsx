import type { VNode } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { DevicePage } from '../../../protocol/api/devices.ts';
import { MAX_TERM_LENGTH } from '../../../protocol/api/limits.ts';
import { findDevices } from '../data/find-devices.ts';
import { useQuery, useSettled } from '../data/query.ts';
import { HoldButton, RevokeButton } from '../dialogs/revoke.tsx';
import { SEARCH_RESULTS } from '../limits.ts';
import { Icon } from '../parts/elements/icon.tsx';
import { Loaded } from '../parts/loading/loaded.tsx';
import { DeviceSummary } from '../parts/registry/device.tsx';
import { HOME, pageOf } from '../router.ts';
import { count } from '../wording.ts';

function outcome({ items, next, prefixOnly }: DevicePage): string {
  if (next !== null) return `The first ${count(items.length, 'result')}.`;
  if (items.length > 0) return `${count(items.length, 'result')}.`;
  return prefixOnly ? 'Nothing matches. Type it from its first character.' : 'Nothing matches. Try a part of it.';
}

/** Finds vehicles and RSUs as the operator types, and offers to suspend or revoke them. "/" reaches it from anywhere. */
export function Search(): VNode {
  const input = useRef<HTMLInputElement>(null);
  const box = useRef<HTMLElement>(null);
  const [text, setText] = useState('');
  const [open, setOpen] = useState(false);
  const search = useSettled(text.trim());
  const query = useQuery(search, async () => (search ? findDevices({ search, limit: SEARCH_RESULTS }) : undefined));
  // Results for what was typed a moment ago must not be there to be revoked.
  const found: typeof query = search === text.trim() ? query : { reload: query.reload };

  useLayoutEffect(() => input.current?.focus(), []);
  useEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      const busy = (event.target as Element).closest(
        'dialog, textarea, select, input:not([type=checkbox], [type=radio], [type=file])',
      );
      if (event.key !== '/' || busy || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      input.current?.focus();
      input.current?.select();
    };
    const onElsewhere = ({ target }: Event): void => {
      // A dialog opened from a result gives the focus back to it, so the results stay behind the dialog.
      if (!(target as Element).closest('.search, .dialog')) setOpen(false);
    };
    const listening = new AbortController();
    const { signal } = listening;
    addEventListener('keydown', onKey, { signal });
    addEventListener('focusin', onElsewhere, { signal });
    addEventListener('pointerdown', onElsewhere, { signal });
    addEventListener('popstate', () => setOpen(false), { signal });
    return () => listening.abort();
  }, []);

  const onKeyDown = (event: KeyboardEvent): void => {
    const stops = [...(box.current?.querySelectorAll<HTMLElement>('input, li > a') ?? [])];
    const here = stops.findIndex((stop) => stop === event.target || stop.closest('li')?.contains(event.target as Node));
    const step = { ArrowDown: 1, ArrowUp: -1, Enter: here === 0 ? 1 : undefined }[event.key];
    if (event.key === 'Escape') input.current?.focus();
    else if (step === undefined) return;
    else stops[here + step]?.focus();
    event.preventDefault();
    setOpen(event.key !== 'Escape');
  };
  const everything = (path: string): string => `${HOME}/${path}?${new URLSearchParams({ search })}`;
  const shown = open && text.trim() !== '';
  return (
    <search ref={box} class="search" onKeyDown={onKeyDown}>
      <Icon name="search" />
      <input
        ref={input}
        type="search"
        aria-label="Find a vehicle or RSU"
        aria-keyshortcuts="/"
        placeholder="Find a plate, VIN, label, ID or key fingerprint"
        autocomplete="off"
        spellcheck={false}
        maxLength={MAX_TERM_LENGTH}
        value={text}
        onFocus={() => setOpen(true)}
        onInput={({ currentTarget }) => {
          setText(currentTarget.value);
          setOpen(true);
        }}
      />
      {!text && <kbd>/</kbd>}
      <span class="unseen" role="status">
        {shown && found.data && outcome(found.data)}
      </span>
      {shown && (
        <div class="results">
          <Loaded query={found}>
            {(page) =>
              page && (
                <>
                  <ul aria-label="Results">
                    {page.items.map((device) => (
                      <li key={device.id}>
                        <a href={pageOf(device.id)}>
                          <DeviceSummary device={device} />
                        </a>
                        <HoldButton device={device} look="small" />
                        <RevokeButton device={device} look="small risky" />
                      </li>
                    ))}
                  </ul>
                  <p class="muted small">
                    {outcome(page)}{' '}
                    {page.next !== null && (
                      <>
                        See all <a href={everything('vehicles')}>vehicles</a> or <a href={everything('rsus')}>RSUs</a>{' '}
                        that match.
                      </>
                    )}
                  </p>
                </>
              )
            }
          </Loaded>
        </div>
      )}
    </search>
  );
}
