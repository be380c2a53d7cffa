import type { Command } from 'commander';
import { addCompletion } from './completion.ts';
import { addUrlOption } from './core/connection.ts';
import type { AddCommand } from './core/program.ts';
import { addDemo } from './demo/command.ts';
import { addDev } from './dev/command.ts';
import { addAnchor } from './device/anchor.ts';
import { addEnrol, addSync } from './device/enrol.ts';
import { addObu, addRsu } from './device/listen.ts';
import { addPassphrase } from './device/passphrase.ts';
import { addSend } from './device/send.ts';
import { addDoctor } from './doctor/command.ts';
import { addExport } from './fleet/export.ts';
import { addImport } from './fleet/import.ts';
import { addAudit } from './keys/audit.ts';
import { addInit } from './keys/init.ts';
import { addKeys } from './keys/keys.ts';
import { addParameters } from './keys/parameters.ts';
import { addRekey } from './keys/rekey.ts';
import { addConsole, addWhoami } from './operator/console.ts';
import { addLag, addList } from './operator/list.ts';
import { addLog } from './operator/log.ts';
import { addOperators } from './operator/operators.ts';
import { addPolicy } from './operator/policy.ts';
import { addPseudonyms, addResolve } from './operator/pseudonyms.ts';
import { addResume, addRetire, addRevoke, addSuspend } from './operator/removal.ts';
import { addReports } from './operator/reports.ts';
import { addEdit, addShow } from './operator/show.ts';
import { addStatus } from './operator/status.ts';
import { addReregister, addToken } from './operator/token.ts';
import { addBackup, addRestore } from './recovery/backup.ts';
import { addRebuild, addReconcile } from './recovery/repair.ts';
import { addSimulate } from './simulate/command.ts';

/** Puts commands under a heading of the help. */
function group(heading: string, ...members: AddCommand[]): AddCommand {
  return (program) => {
    program.commandsGroup(`${heading}:`);
    for (const add of members) add(program);
  };
}

function leavesOf(command: Command): Command[] {
  return command.commands.length > 0 ? command.commands.flatMap(leavesOf) : [command];
}

/** Gives `--url` to a command that calls the RTA as an operator, and to its subcommands or `only` some of them. */
function remote(add: AddCommand, ...only: string[]): AddCommand {
  return (program) => {
    add(program);
    for (const leaf of leavesOf(program.commands.at(-1) as Command)) {
      if (only.length === 0 || only.includes(leaf.name())) addUrlOption(leaf);
    }
  };
}

/** Every command, in the order of the help. */
export const COMMANDS: readonly AddCommand[] = [
  group('Try it', addDev, addDemo, addSimulate),
  group(
    'Take a device out of service, or back in',
    remote(addSuspend),
    remote(addResume),
    remote(addRevoke),
    remote(addRetire),
    remote(addReregister),
  ),
  group(
    'Manage the fleet',
    remote(addToken),
    remote(addImport),
    remote(addList),
    remote(addShow),
    remote(addEdit),
    remote(addExport),
  ),
  group(
    'Watch the network',
    remote(addConsole),
    remote(addStatus),
    remote(addLag),
    remote(addReports),
    remote(addPseudonyms),
    remote(addResolve),
    remote(addPolicy),
    remote(addLog),
    addDoctor,
  ),
  group(
    'Run a device',
    addEnrol,
    addSync,
    addRsu,
    addObu,
    addSend,
    addRekey,
    remote(addAnchor, 'set', 'remove'),
    addPassphrase,
  ),
  group(
    'Run the authority',
    addInit,
    remote(addOperators),
    remote(addWhoami),
    addKeys,
    remote(addParameters),
    remote(addAudit),
  ),
  group('Back up and recover', remote(addBackup), remote(addRestore), remote(addReconcile), remote(addRebuild)),
  group('In the shell', addCompletion, (program) =>
    program.helpCommand('help [command]', 'show the help of a command'),
  ),
];
