import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Device } from '../../../protocol/api/devices.ts';
import { REVOCATION_REASONS, type RevocationReason } from '../../../protocol/api/terms.ts';
import type { Apply } from '../../operator/fleet/lists/list.ts';
import { retrying } from '../../operator/fleet/retry.ts';
import { rta, useRole } from '../data/session.ts';
import { Button } from '../parts/elements/button.tsx';
import { Notice } from '../parts/elements/notice.tsx';
import { Choices } from '../parts/forms/choices.tsx';
import type { Values } from '../parts/forms/form.tsx';
import { useDialog } from '../parts/layout/dialog.tsx';
import { isRevocable } from '../parts/registry/device.tsx';
import { HOME } from '../router.ts';
import { sentence } from '../wording.ts';
import { type Outcome, RemovalDialog } from './removal.tsx';

// The most urgent reason comes first, where the focus lands.
const REASONS = [...new Set<RevocationReason>(['stolen', ...REVOCATION_REASONS])].map((value) => ({
  value,
  label: sentence(value),
}));

const MEASURES = [
  {
    value: 'Suspend',
    label: 'Suspend',
    description: 'Refused just as fast. If it turns up, resume it with the same key.',
  },
  {
    value: 'Revoke',
    label: 'Revoke for good',
    description: 'If it turns up, it must be enrolled again with a new key.',
  },
] as const;

/** Sends a request about some devices, and gives what came of it. */
type Run = (apply: Apply) => Promise<Outcome>;

interface Props {
  devices: readonly Device[];
  /** Without it the request goes out once, for all of `devices`. */
  run?: Run;
  onDone?: () => void;
}

/** Acts on the very keys that were shown: if a device has got another meanwhile, the RTA refuses. */
async function act({ devices, run, onDone }: Props, apply: Apply): Promise<Outcome> {
  if (run) return run(apply);
  const fingerprints = Object.fromEntries(devices.map(({ id, fingerprint }) => [id, fingerprint]));
  const { items, versions } = await retrying({}, true)(() => apply({ ids: Object.keys(fingerprints), fingerprints }));
  onDone?.();
  return { versions, unchanged: items.filter(({ repeated }) => repeated).length };
}

/** Suspends or revokes, after a reason and a confirmation. For a stolen or lost vehicle, the hold comes first. */
export function RevokeDialog({ verb: asked, ...props }: Props & { verb: 'Suspend' | 'Revoke' }): VNode {
  const { devices, run } = props;
  const [reason, setReason] = useState<RevocationReason>();
  const [measure, setMeasure] = useState<typeof asked>('Suspend');
  const mayTurnUp =
    asked === 'Revoke' &&
    (reason === 'stolen' || reason === 'lost') &&
    devices.some(({ kind, status }) => kind === 'vehicle' && status === 'active');
  // A list has been matched, and is reported on, for one action.
  const hasChoice = mayTurnUp && !run;
  const verb = hasChoice ? measure : asked;
  const remove = ({ reason, note }: Values): Promise<Outcome> =>
    act(props, (some) =>
      rta[verb === 'Suspend' ? 'suspendMany' : 'revokeMany']({ ...some, reason: reason as RevocationReason, note }),
    );
  return (
    <RemovalDialog verb={verb} devices={devices} remove={remove}>
      <Choices legend="Reason" name="reason" options={REASONS} onChange={setReason} />
      {hasChoice && (
        <Choices
          legend="It may turn up again"
          name="measure"
          options={MEASURES}
          initial={measure}
          onChange={setMeasure}
        />
      )}
      {mayTurnUp && run && (
        <Notice tone="info">
          Vehicles may turn up again. <a href={`${HOME}/suspend`}>Suspend the list</a> instead, which can be undone.
        </Notice>
      )}
      {!hasChoice && (
        <p>
          {verb === 'Suspend'
            ? 'To everyone else a suspended device is as good as revoked. Resuming restores its key.'
            : 'A revoked key is never accepted again. The device can come back only with a new one.'}
        </p>
      )}
    </RemovalDialog>
  );
}

/** Ends holds, after a confirmation. */
export function ResumeDialog(props: Props): VNode {
  const remove = ({ note }: Values): Promise<Outcome> => act(props, (some) => rta.resumeMany({ ...some, note }));
  return (
    <RemovalDialog verb="Resume" devices={props.devices} remove={remove}>
      <p>The same key works again, for whoever holds it. If it may have been copied, revoke and re-register instead.</p>
    </RemovalDialog>
  );
}

/** Starts the revocation of one device, if it has a key to lose and the operator may. */
export function RevokeButton({ device, look }: { device: Device; look: string }): VNode | null {
  const { open } = useDialog();
  if (!useRole('operator') || !isRevocable(device)) return null;
  return (
    <Button
      look={look}
      icon="revoke"
      aria-label={`Revoke ${device.id}`}
      onClick={() => open(<RevokeDialog verb="Revoke" devices={[device]} />)}
    >
      Revoke
    </Button>
  );
}

/** Suspends an active device or resumes a suspended one, if the operator may. */
export function HoldButton({ device, look }: { device: Device; look: string }): VNode | null {
  const { open } = useDialog();
  if (!useRole('operator') || !isRevocable(device)) return null;
  const [verb, icon, dialog] =
    device.status === 'active'
      ? (['Suspend', 'pause', <RevokeDialog verb="Suspend" devices={[device]} />] as const)
      : (['Resume', 'play', <ResumeDialog devices={[device]} />] as const);
  return (
    <Button look={look} icon={icon} aria-label={`${verb} ${device.id}`} onClick={() => open(dialog)}>
      {verb}
    </Button>
  );
}
