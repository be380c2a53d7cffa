import type { VNode } from 'preact';
import type { AnchorPolicy } from '../../../../protocol/api/anchors.ts';
import { DAY, SECOND } from '../../../../protocol/core/limits.ts';
import { RENEWAL_PERIOD } from '../../../../protocol/enrolment/schedule.ts';
import { reloadAll, useQuery } from '../../data/query.ts';
import { rta, useRole } from '../../data/session.ts';
import { span } from '../../wording.ts';
import { Choices } from '../forms/choices.tsx';
import { Field } from '../forms/field.tsx';
import { Form, NoteField, type Values } from '../forms/form.tsx';
import { Card } from '../layout/card.tsx';
import { Facts } from '../layout/facts.tsx';
import { Loaded } from '../loading/loaded.tsx';

const RULES = [
  { value: 'optional', label: 'Optional' },
  { value: 'required', label: 'Required' },
] as const;

function Editor({ policy }: { policy: AnchorPolicy }): VNode {
  const save = async ({ anchors, days, note }: Values): Promise<void> => {
    const renewalSeconds = Math.round((Number(days) * DAY) / SECOND);
    await rta.setAnchorPolicy({ required: anchors === 'required', renewalSeconds, note });
    reloadAll();
  };
  return (
    <Form submit="Set the rules for anchors" onSubmit={save}>
      <Choices
        legend="An anchor for each new device"
        name="anchors"
        options={RULES}
        initial={policy.required ? 'required' : 'optional'}
      />
      <Field
        label="Days between renewals"
        hint="Each renewal is a change that every RSU stores. Devices hear of a new schedule within an hour."
      >
        {(ties) => (
          <input
            {...ties}
            name="days"
            type="number"
            step="any"
            min={RENEWAL_PERIOD.least / DAY}
            max={RENEWAL_PERIOD.most / DAY}
            defaultValue={`${(policy.renewalSeconds * SECOND) / DAY}`}
            required
          />
        )}
      </Field>
      <NoteField />
    </Form>
  );
}

/** Whether new devices need an anchor, and how often keys are renewed. */
export function AnchorRules(): VNode {
  const query = useQuery('anchor-policy', () => rta.anchorPolicy());
  const mayChange = useRole('admin');
  return (
    <Loaded query={query}>
      {(policy) => (
        <div class="columns top">
          <Card title="Anchors">
            <Facts
              facts={{
                'New devices': policy.required ? 'Need an anchor' : 'May come without an anchor',
                'Keys are renewed': `Every ${span(policy.renewalSeconds * SECOND)}`,
              }}
            />
            <p class="muted small">
              An anchor is a key in a device's hardware. A copy of that device's disk works only until the next renewal.
            </p>
          </Card>
          {mayChange && (
            <Card title="Change the rules for anchors">
              <Editor policy={policy} />
            </Card>
          )}
        </div>
      )}
    </Loaded>
  );
}
