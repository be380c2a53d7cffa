import type { VNode } from 'preact';
import type { Device } from '../../../protocol/api/devices.ts';
import { REVOCATION_REASONS, type RevocationReason } from '../../../protocol/api/terms.ts';
import { retrying } from '../../operator/fleet/retry.ts';
import { Button } from '../parts/button.tsx';
import { Choices } from '../parts/choices.tsx';
import { useDialog } from '../parts/dialog.tsx';
import { rta, useRole } from '../session.ts';
import { sentence } from '../wording.ts';
import { type Outcome, RemovalDialog } from './removal.tsx';

// The most urgent reason comes first, where the focus lands.
const REASONS = [...new Set<RevocationReason>(['stolen', ...REVOCATION_REASONS])].map((value) => ({
  value,
  label: sentence(value),
}));

/** Why the operator revokes. */
export interface Grounds {
  readonly reason: RevocationReason;
  readonly note: string | undefined;
}

/** Revokes the very keys that were shown: if a device has got another meanwhile, the RTA refuses. */
export async function revokeShown(devices: readonly Device[], grounds: Grounds): Promise<Outcome> {
  const fingerprints = Object.fromEntries(devices.map(({ id, fingerprint }) => [id, fingerprint]));
  const request = { ids: Object.keys(fingerprints), fingerprints, ...grounds };
  const { items, versions } = await retrying({}, true)(() => rta.revokeMany(request));
  return { versions, unchanged: items.filter(({ repeated }) => repeated).length };
}

/** Asks for a reason and a confirmation, then calls `revoke`. */
export function RevokeDialog({
  devices,
  revoke,
}: {
  devices: readonly Device[];
  revoke: (grounds: Grounds) => Promise<Outcome>;
}): VNode {
  return (
    <RemovalDialog
      verb="Revoke"
      devices={devices}
      remove={({ reason, note }) => revoke({ reason: reason as RevocationReason, note })}
    >
      <p>A revoked key is never accepted again. The device can come back only with a new one.</p>
      <Choices legend="Reason" name="reason" options={REASONS} />
    </RemovalDialog>
  );
}

/** Starts the revocation of one device, if it is active and the operator may. */
export function RevokeButton({ device, look }: { device: Device; look: string }): VNode | null {
  const { open } = useDialog();
  if (!useRole('operator') || device.status !== 'active') return null;
  return (
    <Button
      look={look}
      icon="revoke"
      aria-label={`Revoke ${device.id}`}
      onClick={() => open(<RevokeDialog devices={[device]} revoke={(grounds) => revokeShown([device], grounds)} />)}
    >
      Revoke
    </Button>
  );
}
