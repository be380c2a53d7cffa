import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { MAX_POLICY_RSUS, MAX_POLICY_WINDOW_SECONDS } from '../../../protocol/api/limits.ts';
import type { ExplainedPolicy, Policy } from '../../../protocol/api/reports.ts';
import { MINUTE, SECOND } from '../../../protocol/core/limits.ts';
import { reloadAll, useQuery } from '../data/query.ts';
import { rta, useRole } from '../data/session.ts';
import { Notice } from '../parts/elements/notice.tsx';
import { Choices } from '../parts/forms/choices.tsx';
import { Field } from '../parts/forms/field.tsx';
import { Form, NoteField, type Values } from '../parts/forms/form.tsx';
import { Card } from '../parts/layout/card.tsx';
import { Page } from '../parts/layout/page.tsx';
import { Loaded } from '../parts/loading/loaded.tsx';
import { AnchorRules } from '../parts/registry/anchor-policy.tsx';
import { count } from '../wording.ts';

const RULES = [
  {
    value: 'review',
    tone: 'info',
    label: 'Review',
    description: 'An operator decides each case. Until then, a misbehaving vehicle keeps its key.',
  },
  {
    value: 'backed',
    tone: 'warn',
    label: 'Threshold',
    description:
      'Reports that the vehicle signed revoke it. Enough captured RSUs, or relayed handshakes, can get an honest vehicle revoked.',
  },
  {
    value: 'unbacked',
    tone: 'bad',
    label: 'Threshold, counting unsigned reports',
    description: 'Every report counts. Anyone with a radio can get any vehicle revoked.',
  },
] as const;

const SECONDS_A_MINUTE = MINUTE / SECOND;
const SUGGESTED = { rsus: 3, windowSeconds: 10 * SECONDS_A_MINUTE } as const;

function ruleOf(policy: Policy): (typeof RULES)[number] {
  if (policy.mode === 'review') return RULES[0];
  return policy.countUnbacked ? RULES[2] : RULES[1];
}

function InForce({ policy }: { policy: ExplainedPolicy }): VNode {
  const { label, tone } = ruleOf(policy);
  return (
    <div class="stack" role="status">
      <div>
        <p class="big">{label}</p>
        <p>
          {policy.mode === 'review'
            ? 'Reports wait in the queue. None revokes a vehicle by itself.'
            : `A vehicle is revoked once it is reported by ${count(policy.rsus, 'RSU')} within ${count(policy.windowSeconds / SECONDS_A_MINUTE, 'minute')}.`}
        </p>
      </div>
      <Notice tone={tone}>
        <strong>The risk.</strong> {policy.risk}
      </Notice>
    </div>
  );
}

function Editor({ policy }: { policy: Policy }): VNode {
  const [rule, setRule] = useState(ruleOf(policy).value);
  const { rsus, windowSeconds } = policy.mode === 'threshold' ? policy : SUGGESTED;
  const save = async ({ rsus, minutes, note }: Values): Promise<void> => {
    const threshold = {
      rsus: Number(rsus),
      windowSeconds: Math.round(Number(minutes) * SECONDS_A_MINUTE),
      countUnbacked: rule === 'unbacked',
    };
    await rta.setPolicy(rule === 'review' ? { mode: 'review', note } : { mode: 'threshold', ...threshold, note });
    reloadAll();
  };
  return (
    <Form submit="Set the policy" onSubmit={save}>
      <Choices legend="Rule" name="rule" options={RULES} initial={ruleOf(policy).value} onChange={setRule} />
      {rule !== 'review' && (
        <div class="pair">
          <Field label="Distinct RSUs">
            {(ties) => (
              <input
                {...ties}
                name="rsus"
                type="number"
                min={1}
                max={MAX_POLICY_RSUS}
                defaultValue={`${rsus}`}
                required
              />
            )}
          </Field>
          <Field label="Within (minutes)">
            {(ties) => (
              <input
                {...ties}
                name="minutes"
                type="number"
                min={0}
                step="any"
                max={MAX_POLICY_WINDOW_SECONDS / SECONDS_A_MINUTE}
                defaultValue={`${windowSeconds / SECONDS_A_MINUTE}`}
                required
              />
            )}
          </Field>
        </div>
      )}
      <NoteField />
    </Form>
  );
}

/** What reports lead to, and what that risks. */
export function PolicyPage(): VNode {
  const query = useQuery('policy', () => rta.policy());
  const mayChange = useRole('admin');
  return (
    <Page
      title="Policy"
      lead="Whether reports from RSUs revoke a vehicle by themselves, and which devices need an anchor."
    >
      <Loaded query={query}>
        {(policy) => (
          <div class="columns top">
            <Card title="In force">
              <InForce policy={policy} />
              <p class="muted small">
                A vehicle is judged when a report on it arrives, not when the policy changes. Reports on RSUs always go
                to an operator.
                {!mayChange && ' Changing the policy needs the admin role.'}
              </p>
            </Card>
            {mayChange && (
              <Card title="Change it">
                <Editor policy={policy} />
              </Card>
            )}
          </div>
        )}
      </Loaded>
      <AnchorRules />
    </Page>
  );
}
