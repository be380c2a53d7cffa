import type { VNode } from 'preact';
import type { Device } from '../../../protocol/api/devices.ts';
import type { DeviceId } from '../../../protocol/core/ids.ts';
import { rta } from '../data/session.ts';
import { Notice } from '../parts/elements/notice.tsx';
import { alone, RemovalDialog } from './removal.tsx';

/** Ends a device's life. */
export function RetireDialog({ device }: { device: Device }): VNode {
  return (
    <RemovalDialog
      verb="Retire"
      devices={[device]}
      remove={async ({ note }) => alone(await rta.retire(device.id as DeviceId, { note }))}
    >
      <Notice tone="warn">This is final. Unlike a revoked device, a retired one can never be re-registered.</Notice>
    </RemovalDialog>
  );
}
