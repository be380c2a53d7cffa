import type { VNode } from 'preact';
import type { RsuStanding } from '../../../../protocol/api/status.ts';
import type { FeedEnding } from '../../../../protocol/api/terms.ts';
import { SECOND } from '../../../../protocol/core/limits.ts';
import { fits } from '../../data/rsu-standings.ts';
import { count, span } from '../../wording.ts';
import { Badge } from '../elements/badge.tsx';
import { Notice } from '../elements/notice.tsx';
import { DeviceLink, FEED_TONES, Marks } from './device.tsx';

const ENDINGS: Record<FeedEnding, string> = {
  closed: 'The RSU closed it',
  dropped: 'The link broke',
  silent: 'The RSU fell silent',
  revoked: 'Its key was taken away',
  malformed: 'The RSU sent nonsense',
};

/** How far an RSU is behind, in words. */
export function lagOf({ versionsBehind, lagSeconds }: RsuStanding): string {
  if (versionsBehind === null) return 'Has confirmed nothing yet';
  if (versionsBehind === 0) return 'Up to date';
  return `${count(versionsBehind, 'version')} behind, for ${span((lagSeconds ?? 0) * SECOND)}`;
}

/** Why an RSU's last connection ended, if it has. */
export function endingOf({ connection }: RsuStanding): string | undefined {
  return connection?.ended ? ENDINGS[connection.ended] : undefined;
}

/** The version that an RSU last said it runs. */
export function softwareOf({ connection }: RsuStanding): string | undefined {
  return connection ? (connection.software ?? 'Not stated') : undefined;
}

/** An active RSU's connection in a word. */
export function ConnectionBadge({ rsu }: { rsu: RsuStanding }): VNode {
  if (rsu.isPossibleClone) return <Badge tone="bad" word="possible-clone" />;
  return <Badge tone={FEED_TONES[rsu.state]} word={fits(rsu, 'never-connected') ? 'never-connected' : rsu.state} />;
}

/** An RSU in a list: who it is and how it stands. */
export function RsuLine({ rsu }: { rsu: RsuStanding }): VNode {
  return (
    <li>
      <div class="row">
        <ConnectionBadge rsu={rsu} />
        <DeviceLink id={rsu.id} />
        <Marks label={rsu.label} />
      </div>
      <p class="muted small">{[endingOf(rsu), lagOf(rsu)].filter(Boolean).join('. ')}</p>
    </li>
  );
}

/** Names the RSUs whose key two devices use, and says what to do. */
export function CloneWarning({ ids }: { ids: readonly string[] }): VNode | null {
  if (ids.length === 0) return null;
  return (
    <Notice tone="bad" role="alert">
      <strong>
        Possible clone:
        {ids.map((id, index) => (
          <span key={id}>
            {index > 0 && ','} <DeviceLink id={id} />
          </span>
        ))}
        .
      </strong>{' '}
      Two devices are using one key, so its confirmations do not count. If a folder was copied, stop the copy and enrol
      it on its own. Otherwise the key is stolen: revoke the RSU, and re-register the real one.
    </Notice>
  );
}
