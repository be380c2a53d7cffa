import { equalBytes } from '@noble/curves/utils.js';
import { decode } from '../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import type { Kind } from '../../../protocol/core/ids.ts';
import { fromText } from '../../../protocol/core/text.ts';
import { decodeHead, hasCurrentSigner } from '../../../protocol/directory/head.ts';
import { readParameters } from '../../../protocol/setup/parameters.ts';
import { signTrust } from '../../../protocol/setup/trust.ts';
import { DIRECT_READS, HUB_TIMEOUT } from '../../limits.ts';
import { ask } from '../../platform/calls.ts';
import type { Query, Reading } from '../../platform/contracts/replica.ts';
import type { Rta } from '../../platform/deployment.ts';
import { causeOf, log } from '../../platform/log.ts';
import { replicaNames, replicaOf, sequencerOf } from '../../platform/stubs.ts';
import { demandFounded } from '../../registry/setup.ts';

/** The start of each read that this isolate has under way at a sequencer. Entries of dead requests time out. */
const direct = new Set<{ readonly since: number }>();

/** Asks the sequencer itself, but only a few reads at a time, so that it stays free to sign. */
async function readDirectly({ env }: Rta, kind: Kind, query: Query): Promise<Reading> {
  for (const read of direct) if (Date.now() - read.since > HUB_TIMEOUT) direct.delete(read);
  if (direct.size >= DIRECT_READS) {
    throw new SakmpError(
      'unavailable',
      `No read replica of the ${kind} directory answers, and its sequencer is kept for changes.`,
    );
  }
  const read = { since: Date.now() };
  direct.add(read);
  return ask(() => sequencerOf(env, kind).read(env.SAKMP_ONLINE_KEY, query)).finally(() => direct.delete(read));
}

/**
 * Tries up to two replicas, then the sequencer. A vehicle's requests for passes go to one replica, which counts them.
 */
async function readAnywhere(rta: Rta, kind: Kind, query: Query): Promise<Reading> {
  const { env, hubs } = rta;
  const names = replicaNames(kind, hubs);
  const start = (query.names?.slot ?? Math.floor(Math.random() * names.length)) % names.length;
  for (const name of [...names.slice(start), ...names.slice(0, start)].slice(0, 2)) {
    try {
      const reading = await ask(() => replicaOf(env, name).read(env.SAKMP_ONLINE_KEY, kind, query));
      if (reading) return reading;
    } catch (error) {
      // The replica has refused the query, and the sequencer would do the same.
      if (error instanceof SakmpError && error.code !== 'internal') throw error;
      log('warn', 'copy-failed', { copy: name, cause: causeOf(error) });
      if ((error as { overloaded?: boolean }).overloaded) throw error;
    }
  }
  return readDirectly(rta, kind, query);
}

/**
 * Reads a directory at its newest head, without D1. Throws `unavailable` unless that head is signed with this Worker's
 * online key, which is the one whose certificate devices are given. Also throws what `ReadReplica.read` does.
 */
export async function readDirectory(
  rta: Rta,
  kind: Kind,
  query: Query = {},
): Promise<Reading & { readonly version: number; readonly size: number }> {
  const reading = await readAnywhere(rta, kind, query);
  const head = decodeHead(reading.head);
  const { certificate } = rta.signer;
  if (hasCurrentSigner(head, certificate)) return { ...reading, version: head.version, size: head.size };
  if (!equalBytes(head.authority, certificate.authority)) await demandFounded(rta);
  throw new SakmpError(
    'unavailable',
    `The ${kind} directory is signed with another online key (epoch ${head.keyEpoch}) than this Worker has ` +
      `(epoch ${certificate.keyEpoch}). If no deploy is under way, set the newest key.`,
  );
}

/** The trust document, from a reading of the RSU directory. */
export function trustFrom({ signer }: Rta, { parameters = [] }: Reading): Promise<Uint8Array> {
  const what = 'parameter set';
  return signTrust(
    signer,
    parameters.map((text) => decode(fromText(text, what), what, readParameters)),
    Date.now(),
  );
}
