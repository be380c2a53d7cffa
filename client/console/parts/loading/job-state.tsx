import type { VNode } from 'preact';
import type { Job } from '../../data/job.ts';
import { Button } from '../elements/button.tsx';
import { Failure } from '../elements/notice.tsx';

/** A job's progress with a way to stop it, or its failure. */
export function JobState({ job: { busy, error, progress, stop } }: { job: Job }): VNode {
  if (!busy) return <Failure error={error} />;
  return (
    <div class="inset stack tight">
      <div class="row apart">
        <span role="status">{progress.text}</span>
        <Button look="small" onClick={stop}>
          Stop
        </Button>
      </div>
      {progress.share !== undefined && <progress class="meter" value={progress.share} aria-label="Progress" />}
    </div>
  );
}
