import type { ComponentChildren, VNode } from 'preact';
import type { Device } from '../../../../protocol/api/devices.ts';
import type { RsuStanding } from '../../../../protocol/api/status.ts';
import type { Kind } from '../../../../protocol/core/ids.ts';
import type { Standings } from '../../data/rsu-standings.ts';
import { useRole } from '../../data/session.ts';
import { coordinates, NOUNS } from '../../wording.ts';
import { Badge } from '../elements/badge.tsx';
import { Time } from '../elements/time.tsx';
import { Table } from '../layout/table.tsx';
import { DeviceLink, isRevocable, Marks, StatusBadge } from './device.tsx';
import { ConnectionBadge, endingOf, softwareOf } from './rsu-connection.tsx';

/** The devices that are ticked, by ID, as they were when they were ticked. */
export type Selection = ReadonlyMap<string, Device>;

interface Props {
  kind: Kind;
  devices: readonly Device[];
  /** For RSUs: how the active ones are connected. */
  standings?: Standings | undefined;
  selection: Selection;
  onSelect: (selection: Selection) => void;
}

const brief = ({ fingerprint }: { fingerprint: string }): VNode => <code class="muted">{fingerprint.slice(0, 8)}</code>;

const since = (rsu: RsuStanding): VNode | null =>
  rsu.connection && (
    <>
      <Time time={rsu.connection.since} />
      <p class="muted small">{endingOf(rsu)}</p>
    </>
  );

/** One page of devices. An operator can tick those that are active or suspended. */
export function DeviceTable({ kind, devices, standings, selection, onSelect }: Props): VNode {
  const state = ({ id, status }: Device): VNode => {
    if (!standings || status !== 'active') return <StatusBadge status={status} />;
    const rsu = standings.get(id);
    return rsu ? <ConnectionBadge rsu={rsu} /> : <Badge tone="plain" word="checking" />;
  };
  const ofRsu =
    (cell: (rsu: RsuStanding) => ComponentChildren) =>
    ({ id }: Device): ComponentChildren => {
      const rsu = standings?.get(id);
      return rsu && cell(rsu);
    };
  const tick = (label: string, all: readonly Device[]): VNode | false => {
    const some = all.filter(isRevocable);
    const ticked = some.every(({ id }) => selection.has(id));
    const toggle = (): void => {
      const next = new Map(selection);
      for (const device of some) {
        if (ticked) next.delete(device.id);
        else next.set(device.id, device);
      }
      onSelect(next);
    };
    return some.length > 0 && <input type="checkbox" aria-label={label} checked={ticked} onChange={toggle} />;
  };
  return (
    <Table
      label={`${NOUNS[kind]}s`}
      rows={devices}
      keyOf={({ id }) => id}
      columns={[
        useRole('operator') && {
          name: 'Select',
          part: 'select',
          head: tick('Select all on this page', devices) || <span class="unseen">Select</span>,
          cell: (device) => tick(`Select ${device.id}`, [device]),
        },
        { name: 'ID', part: 'title', cell: ({ id }) => <DeviceLink id={id} /> },
        kind === 'vehicle' && {
          name: 'Plate',
          part: 'title',
          cell: ({ plate }) => plate && <Marks plate={plate} label={null} />,
        },
        { name: 'Status', part: 'title', cell: state },
        { name: 'Label', cell: ({ label }) => label && <Marks label={label} /> },
        kind === 'vehicle' && { name: 'VIN', cell: ({ vin }) => vin && <bdi class="mono">{vin}</bdi> },
        kind === 'rsu' && { name: 'Since', cell: ofRsu(since) },
        kind === 'rsu' && { name: 'Software', cell: ofRsu(softwareOf) },
        kind === 'rsu' && {
          name: 'Position',
          part: 'minor',
          cell: ({ position }) => position && coordinates(position),
        },
        {
          name: 'Key',
          part: 'minor',
          cell: (device) => (device.publicKey ? brief(device) : device.anchor && <span class="muted">Not joined</span>),
        },
        { name: 'Anchor', part: 'minor', cell: ({ anchor }) => anchor && brief(anchor) },
        kind === 'vehicle' && { name: 'Changed', part: 'minor', cell: ({ changed }) => <Time time={changed} /> },
      ]}
    />
  );
}
