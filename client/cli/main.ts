import { COMMANDS } from './commands.ts';
import { run } from './core/program.ts';

await run(COMMANDS);
