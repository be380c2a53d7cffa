import { createInterface } from 'node:readline/promises';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { type ActionProgress, decided, type ListAction, type ListRow } from '../../operator/fleet/lists/list.ts';
import { resultOf, undecidedOf } from '../../operator/fleet/lists/result.ts';
import { harmless, narrate, table } from '../core/output.ts';

const HEADINGS = ['ROW', 'OUTCOME', 'DEVICE', 'PLATE', 'VIN', 'LABEL', 'IN THE LIST'];

/** The rows that fit a device, each beside it. Those that are not sure come first. */
export function resultTable(rows: readonly ListRow[], action: ListAction, applied?: ActionProgress): string[] {
  const shown = [...undecidedOf(rows), ...rows.filter(({ verdict }) => verdict === 'sure')];
  const cells = resultOf(shown, action, applied).map(({ row, outcome, id, plate, vin, label, input }) =>
    [row, outcome, id, plate, vin, label, input].map((cell) => String(cell ?? '')),
  );
  return cells.length > 0 ? table([HEADINGS, ...cells]) : [];
}

async function ask(question: string): Promise<string> {
  const terminal = createInterface({ input: process.stdin, output: process.stdout });
  try {
    // Ctrl-C and Ctrl-D close it.
    const closed = new Promise<never>((_, reject) => terminal.once('close', reject));
    return (await Promise.race([terminal.question(`${harmless(question)} `), closed])).trim().toLowerCase();
  } catch {
    throw new SakmpError('closed', 'Stopped at the question. Nothing was changed.');
  } finally {
    terminal.close();
  }
}

/** Shows some lines, and asks for a yes. */
export async function confirm(lines: readonly string[], question: string): Promise<boolean> {
  for (const line of lines) narrate(line);
  return /^y(es)?$/.test(await ask(`${question} [y/N]`));
}

/** Asks which device each near or ambiguous row means, if any. */
export async function decide(rows: readonly ListRow[], action: ListAction): Promise<ListRow[]> {
  const answers = new Map<ListRow, ListRow>();
  for (const row of undecidedOf(rows)) {
    narrate(`Row ${row.row}: ${row.cause}`, ...resultTable([row], action));
    while (!answers.has(row)) {
      const answer = await ask(`Type the ID to ${action.words.verb}, or just Enter to leave this row out:`);
      const device = row.candidates.find(({ id }) => id.toLowerCase() === answer);
      if (device || answer === '') answers.set(row, decided(row, device));
    }
    narrate('');
  }
  return rows.map((row) => answers.get(row) ?? row);
}
