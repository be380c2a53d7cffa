import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Device } from '../../../../protocol/api/devices.ts';
import type { RsuStanding } from '../../../../protocol/api/status.ts';
import { NAMED_AT_ONCE } from '../../limits.ts';
import { pageOf } from '../../router.ts';
import { number } from '../../wording.ts';
import { Badge } from '../elements/badge.tsx';
import { Button } from '../elements/button.tsx';

const STATUS_TONES = { active: 'good', suspended: 'warn', revoked: 'bad', retired: 'plain' } as const;

/** The colour, and so the shape, of each state of an RSU's feed. */
export const FEED_TONES = { online: 'good', lagging: 'warn', offline: 'bad' } as const satisfies Record<
  RsuStanding['state'],
  string
>;

/** An ID that leads to its device's page. */
export function DeviceLink({ id }: { id: string }): VNode {
  return (
    <a class="id" href={pageOf(id)}>
      {id}
    </a>
  );
}

/** Whether a device is active, suspended, revoked or retired. */
export function StatusBadge({ status }: { status: Device['status'] }): VNode {
  return <Badge tone={STATUS_TONES[status]} word={status} />;
}

/** Whether a device still has a key that can be revoked. */
export function isRevocable({ status }: Device): boolean {
  return status === 'active' || status === 'suspended';
}

/** What is known of a device or token by sight: its plate and label. Each is isolated, so it cannot reorder its line. */
export function Marks({ plate, label }: { plate?: string | null; label: string | null | undefined }): VNode {
  return (
    <>
      {plate && <bdi class="plate">{plate}</bdi>} {label && <bdi>{label}</bdi>}
    </>
  );
}

/** All that tells one device from another, in two lines. */
export function DeviceSummary({ device }: { device: Device }): VNode {
  const { id, plate, label, vin, fingerprint, status } = device;
  return (
    <div class="stack tight">
      <div class="row">
        <strong class="id">{id}</strong>
        <Marks plate={plate} label={label} />
        {status !== 'active' && <StatusBadge status={status} />}
      </div>
      <div class="row spaced muted small">
        {vin && (
          <span>
            VIN <bdi class="mono">{vin}</bdi>
          </span>
        )}
        <span>
          Key <span class="mono">{fingerprint.slice(0, 16)}</span>
        </span>
      </div>
    </div>
  );
}

/** The devices that a confirmation is about, every one by name. */
export function NamedDevices({ devices }: { devices: readonly Device[] }): VNode {
  const [shown, setShown] = useState(NAMED_AT_ONCE);
  return (
    <ul class="inset scrolls" aria-label="Devices" tabIndex={devices.length > 1 ? 0 : undefined}>
      {devices.slice(0, shown).map((device) => (
        <li key={device.id}>
          <DeviceSummary device={device} />
        </li>
      ))}
      {devices.length > shown && (
        <li>
          <Button look="small" onClick={() => setShown(shown + NAMED_AT_ONCE)}>
            Show more of the other {number(devices.length - shown)}
          </Button>
        </li>
      )}
    </ul>
  );
}
