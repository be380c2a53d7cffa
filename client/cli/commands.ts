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
import type { AddCommand } from './frame.ts';
import { addInit } from './init/command.ts';
import { addAudit } from './keys/audit.ts';
import { addKeys } from './keys/keys.ts';
import { addParameters } from './keys/parameters.ts';
import { addRekey } from './keys/rekey.ts';
import { addConsole, addWhoami } from './operator/console.ts';
import { addLag, addList } from './operator/list.ts';
import { addLog } from './operator/log.ts';
import { addOperators } from './operator/operators.ts';
import { addPolicy } from './operator/policy.ts';
import { addRetire, addRevoke } from './operator/removal.ts';
import { addReports } from './operator/reports.ts';
import { addEdit, addShow } from './operator/show.ts';
import { addStatus } from './operator/status.ts';
import { addReregister, addToken } from './operator/token.ts';
import { addBackup, addRestore } from './recovery/backup.ts';
import { addRebuild, addReconcile } from './recovery/repair.ts';
import { addSimulate } from './simulate/command.ts';

/** Every command, in the order of the help. */
export const COMMANDS: readonly AddCommand[] = [
  addDev,
  addDemo,
  addSimulate,
  addInit,
  addConsole,
  addToken,
  addEnrol,
  addSync,
  addRekey,
  addAnchor,
  addPassphrase,
  addRsu,
  addObu,
  addSend,
  addRevoke,
  addRetire,
  addReregister,
  addImport,
  addExport,
  addList,
  addShow,
  addEdit,
  addStatus,
  addDoctor,
  addLag,
  addReports,
  addPolicy,
  addLog,
  addAudit,
  addKeys,
  addParameters,
  addOperators,
  addWhoami,
  addBackup,
  addRestore,
  addRebuild,
  addReconcile,
];
