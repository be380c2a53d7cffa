import type { VNode } from 'preact';
import type { AuditEntry } from '../../../../protocol/api/audit.ts';
import { count, sentence } from '../../wording.ts';

/** What each action in the audit log is called. */
export const ACTION_NAMES: Record<AuditEntry['action'], string> = {
  found: 'Authority founded',
  'issue-token': 'Enrolment token issued',
  'void-token': 'Enrolment token cancelled',
  enrol: 'Enrolled',
  import: 'Imported',
  edit: 'Details edited',
  suspend: 'Suspended',
  resume: 'Resumed',
  revoke: 'Revoked',
  retire: 'Retired',
  reregister: 'Re-registered',
  'replace-key': 'Key replaced',
  join: 'Joined',
  'renew-key': 'Key renewed',
  'recover-key': 'ID recovered without the old key',
  'dispute-key': 'Key disputed',
  'set-anchor': 'Anchor changed',
  'set-anchor-policy': 'Anchor policy set',
  'rotate-parameters': 'Parameters rotated',
  'retire-parameters': 'Parameters retired',
  'dismiss-report': 'Report dismissed',
  resolve: 'Pseudonym resolved',
  'set-policy': 'Policy set',
  'add-operator': 'Operator added',
  'change-operator': 'Operator changed',
  'remove-operator': 'Operator removed',
  'issue-operator-token': 'Operator token issued',
  'revoke-operator-token': 'Operator token revoked',
  'issue-sign-in-link': 'Sign-in link issued',
  'sign-in': 'Signed in',
  'sign-out': 'Signed out',
  recover: 'Recovery',
};

/** An entry's reason, detail and note. The note is quoted, to set a person's words apart from the RTA's. */
export function Particulars({ entry: { action, reason, note, detail, count: devices } }: { entry: AuditEntry }): VNode {
  return (
    <>
      {reason && <div>{action === 'revoke' || action === 'suspend' ? sentence(reason) : reason}</div>}
      {devices !== null && devices > 1 && <div>{count(devices, 'device')} together</div>}
      {note && (
        <div>
          <q>
            <bdi>{note}</bdi>
          </q>
        </div>
      )}
      {detail && (
        <div class="muted small">
          <bdi>{detail}</bdi>
        </div>
      )}
    </>
  );
}
