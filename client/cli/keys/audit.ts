import { readFileSync } from 'node:fs';
import { bytesToHex } from '@noble/hashes/utils.js';
import type { Command } from 'commander';
import { DIRECTORY_NAMES } from '../../../protocol/api/terms.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { fromText } from '../../../protocol/core/text.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { decodeHead } from '../../../protocol/directory/head.ts';
import { demandIdentity } from '../../device/uplink/identity/identity.ts';
import { fileStorage } from '../../node/file-storage.ts';
import { auditHistory, type Witness } from '../../operator/audit/audit.ts';
import { operator, operatorToken, rtaUrl, serviceToken } from '../core/connection.ts';
import { hint, print } from '../core/output.ts';
import { command } from '../core/program.ts';

interface Flags {
  readonly dir?: string[];
  readonly heads?: string[];
  readonly authority?: string;
}

/** Apart from 1, so that a script can tell a disagreement from an audit that could not be made. */
const DISAGREES = 3;

/** The heads in one or more outputs of `sakmp sync --json`. A line with none is refused, never passed over. */
function headsIn(file: string): Witness[] {
  const text = readFileSync(file, 'utf8').trim();
  const lines = attempt(() => JSON.parse(text) as unknown) ? [text] : text.split('\n');
  return lines.flatMap((line, at) => {
    if (text && !line.trim()) return [];
    const name = lines.length > 1 ? `${file} line ${at + 1}` : file;
    const heads = attempt(() => {
      const state = JSON.parse(line) as Record<string, { head: string } | undefined>;
      const held = Object.values(DIRECTORY_NAMES).flatMap((directory) => state[directory] ?? []);
      return held.map(({ head }) => decodeHead(fromText(head, 'head')).bytes);
    });
    if (heads?.length) return [{ name, heads }];
    throw new SakmpError('malformed', `${name} holds no readable head. Give what "sakmp sync --json" prints.`);
  });
}

/** The device in a folder, with the authority that it pins. An error says which of many folders it is about. */
async function deviceIn(dir: string): Promise<Witness & { authority: string }> {
  const storage = fileStorage(dir);
  const { authority } = await demandIdentity(storage).catch((error: unknown) => {
    throw error instanceof SakmpError ? new SakmpError(error.code, `${dir}: ${error.message}`) : error;
  });
  return { name: dir, storage, authority: bytesToHex(authority) };
}

async function claimedAuthority(witness: Witness | undefined): Promise<string> {
  const head = witness && 'heads' in witness && witness.heads[0];
  if (head) return bytesToHex(decodeHead(head).authority);
  hint("Taking the RTA's own word for its authority. Pin it with --authority.");
  return (await operator().status()).authority;
}

/** `sakmp audit`. */
export function addAudit(program: Command): void {
  const gather = (value: string, earlier: string[] = []): string[] => [...earlier, value];
  command(
    program,
    'audit',
    'replay the published history and check it against the heads that devices hold',
    'sakmp audit --dir ./gantry --heads heads.jsonl',
  )
    .option('--dir <folder>', "a device's folder, which may be in use; can be repeated", gather)
    .option('--heads <file>', 'a file with one output of "sakmp sync --json" on each line; can be repeated', gather)
    .option('--authority <hex>', "the authority to trust (default: the first device's)")
    .action(async ({ dir = [], heads = [], authority: pinned }: Flags) => {
      const [devices, files] = [await Promise.all(dir.map(deviceIn)), heads.flatMap(headsIn)];
      const authority = pinned ?? devices[0]?.authority ?? (await claimedAuthority(files[0]));
      const witnesses = [...devices, ...files];
      const report = await auditHistory({
        url: rtaUrl(),
        token: operatorToken(),
        access: serviceToken(),
        authority,
        witnesses,
      });
      const { findings, directories } = report;
      const { checked, unverified } = report.heads;
      print(
        report,
        ...Object.entries(directories).map(
          ([kind, { version, root, time }]) =>
            `Replayed the ${kind} directory to version ${version} of ${new Date(time).toISOString()}: root ${root}.`,
        ),
        ...(unverified > 0 ? [`${unverified} head(s) name a key with no certificate at hand: contents only.`] : []),
        ...findings.map(({ message }) => message),
        findings.length > 0
          ? `${findings.length} disagreement(s).`
          : `All agree, with ${checked} head(s) from devices.`,
      );
      if (findings.length > 0) process.exitCode = DISAGREES;
    });
}
