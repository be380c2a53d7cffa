import type { Command } from 'commander';
import { narrate, print } from '../core/output.ts';
import { command } from '../core/program.ts';
import { stopSignal } from '../core/stop.ts';
import { Narrator } from './narrator.ts';
import { Sandbox } from './sandbox.ts';
import { tellStory } from './story.ts';

/** `sakmp demo`. */
export function addDemo(program: Command): void {
  command(program, 'demo', 'run a narrated demonstration on a temporary RTA, with measured times', 'sakmp demo').action(
    async () => {
      const signal = stopSignal();
      const [sandbox, narrator] = [new Sandbox(signal), new Narrator(signal)];
      narrate('Two RSUs and four vehicles on loopback UDP. Each time is that of one run, from cold.');
      try {
        await tellStory(sandbox, narrator);
      } finally {
        await sandbox.clear();
      }
      print({ ok: true, steps: narrator.steps }, '', `All ${narrator.steps.length} steps worked.`);
    },
  );
}
