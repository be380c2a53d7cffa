import type { VNode } from 'preact';
import type { Propagation } from '../../../../protocol/api/status.ts';
import type { Kind } from '../../../../protocol/core/ids.ts';
import { useQuery } from '../../data/query.ts';
import { rta } from '../../data/session.ts';
import { PROPAGATION_POLL } from '../../limits.ts';
import { count, latency, NOUNS, number } from '../../wording.ts';
import { Badge } from '../elements/badge.tsx';
import { Loaded } from '../loading/loaded.tsx';
import { DeviceLink, Marks } from './device.tsx';
import { CloneWarning } from './rsu-connection.tsx';

function pauseAfter(state: Propagation | undefined): number | undefined {
  if (state && state.confirmed === state.total) return undefined;
  return state && state.pending.count > state.clones.length ? PROPAGATION_POLL.pending : PROPAGATION_POLL.offline;
}

function verdict({ total, confirmed, pending, offline, milliseconds }: Propagation): string {
  const time = milliseconds === null ? '' : `, in ${latency(milliseconds)}`;
  if (total === 0) return 'There is no active RSU to tell.';
  if (confirmed === total) return `Every RSU has confirmed${time}.`;
  if (pending.count > 0) return `Waiting for ${count(pending.count, 'connected RSU')}.`;
  const rest = `${count(offline.count, 'offline RSU')} will get it on reconnecting.`;
  return confirmed > 0 ? `Every connected RSU has confirmed${time}. ${rest}` : rest;
}

function Unconfirmed({ state: { pending, offline, labels, clones } }: { state: Propagation }): VNode {
  const named = [
    ...pending.ids.map((id) => ({
      id,
      badge: clones.includes(id) ? <Badge tone="bad" word="possible-clone" /> : <Badge tone="warn" word="waiting" />,
    })),
    ...offline.ids.map((id) => ({ id, badge: <Badge tone="bad" word="offline" /> })),
  ];
  const unnamed = pending.count + offline.count - named.length;
  return (
    <div class="stack tight">
      <h3>Not confirmed yet</h3>
      <ul class="inset scrolls" aria-label="Not confirmed yet">
        {named.map(({ id, badge }) => (
          <li key={id} class="row">
            {badge}
            <DeviceLink id={id} />
            <Marks label={labels[id]} />
          </li>
        ))}
        {unnamed > 0 && <li class="muted">and {number(unnamed)} more</li>}
      </ul>
    </div>
  );
}

/** Follows one version to the RSUs, live, until all of them have it. */
export function PropagationStatus({ kind, version }: { kind: Kind; version: number }): VNode {
  const query = useQuery(`${kind} ${version}`, () => rta.propagation(kind, version), pauseAfter);
  const state = query.data;
  return (
    <div class="stack">
      {/* There before its text, or a screen reader would not announce the first count. */}
      <div role="status" class="stack tight">
        {state && (
          <>
            <p class="big">
              {number(state.confirmed)} of {count(state.total, 'RSU')} <small>confirmed</small>
            </p>
            <progress
              class={`meter ${state.confirmed === state.total ? 'good' : ''}`}
              value={state.confirmed}
              max={state.total || 1}
              aria-label={`Version ${version} of the ${NOUNS[kind]} directory`}
            />
            <p>{verdict(state)}</p>
          </>
        )}
      </div>
      <CloneWarning ids={state?.clones ?? []} />
      <Loaded query={query}>{(state) => state.confirmed < state.total && <Unconfirmed state={state} />}</Loaded>
    </div>
  );
}

/** What a revocation promises, and where the promise ends. */
export function PromiseAndLimit(): VNode {
  return (
    <p class="muted small">
      Connected RSUs refuse the key at once, and offline ones as soon as they reconnect. They tell the vehicles in
      range, which pass it on. A vehicle that hears nobody refuses the key when its proof expires, within 24 hours.
    </p>
  );
}
