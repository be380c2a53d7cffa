import { equalBytes } from '@noble/curves/utils.js';
import { isoTime } from '../../../protocol/api/fields.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { BULLETIN_LIFETIME, HEARTBEAT } from '../../../protocol/core/limits.ts';
import { hasCurrentSigner, signHead } from '../../../protocol/directory/head.ts';
import { nextPages } from '../../../protocol/revocation/page-builder.ts';
import type { Certificate } from '../../../protocol/setup/certificate.ts';
import { DRAIN_INTERVAL } from '../../limits.ts';
import type { Rta } from '../../platform/deployment.ts';
import { claimLog, type LogView, readLog } from '../../registry/change-log.ts';
import { pseudonymSecretOf } from '../../registry/pass-secret.ts';
import { RECOVERY_HOLD } from '../../registry/replay.ts';
import type { DirectoryStore } from '../directory/directory-store.ts';
import { Draft } from '../directory/draft.ts';
import type { Leases } from './leases.ts';

function halt({ kind }: DirectoryStore, reason: string): never {
  throw new SakmpError('sequencer-halted', `The ${kind} directory is not being signed. ${reason}`);
}

/** Halts unless this online key may sign after the sequencer's newest head. */
export function demandUsableKey(
  store: DirectoryStore,
  { authority, keyEpoch, expires }: Certificate,
  now: number,
): void {
  const head = store.head ?? store.floor;
  if (head && !equalBytes(head.authority, authority)) {
    halt(store, 'Its heads are from another authority than SAKMP_ONLINE_KEY. Set the right key.');
  }
  if (head && head.keyEpoch > keyEpoch) {
    halt(
      store,
      `SAKMP_ONLINE_KEY is of epoch ${keyEpoch}, which epoch ${head.keyEpoch} has replaced. Set the newer key.`,
    );
  }
  if (now > expires) halt(store, `The online key expired at ${isoTime(expires)}. Have the root certify a new one.`);
}

/**
 * Reads the log after the newest signed version, and halts unless it continues what was signed. Comparing the salt of
 * that one version is enough: a restore of D1 keeps a prefix of the log, and each change written since has a new random
 * salt. So if the last signed change is still there, all before it are too.
 */
async function readExtension({ db }: Rta, store: DirectoryStore): Promise<LogView> {
  const signed = store.head?.version ?? 0;
  let log = await readLog(db, store.kind, signed);
  if (log?.sequencer === null && signed === 0) {
    await claimLog(db, store.kind, store.identity);
    log = await readLog(db, store.kind, signed);
  }
  if (!log || log.sequencer === RECOVERY_HOLD.restoring) {
    halt(store, 'A restore is under way. If it was cut short, run "sakmp restore" again.');
  }
  if (log.sequencer === RECOVERY_HOLD.reconciling) {
    halt(store, 'A reconciliation is under way. If it was cut short, run "sakmp reconcile" again.');
  }
  if (signed > 0 && log.salt !== store.salt(signed)) {
    halt(
      store,
      `Version ${signed} was signed, but the log in D1 no longer has that change, as after a restore. ` +
        'Signing on could bring a revoked key back. Run "sakmp reconcile".',
    );
  }
  if (log.sequencer !== store.identity) {
    halt(
      store,
      "D1 says that another sequencer has published this log, so this one's storage was lost or replaced. " +
        'It cannot know what was signed. Run "sakmp rebuild" with the latest known head.',
    );
  }
  return log;
}

/** Whether the stored head is signed with this online key, and the bulletin pages are up to date with it. */
export function isCurrent({ head, listedVersion, pages }: DirectoryStore, certificate: Certificate): boolean {
  return !!head && hasCurrentSigner(head, certificate) && listedVersion === head.version && pages.serial > 0;
}

/** Signs and stores the next bounded part of the log, or a heartbeat if one is due. Returns the log's newest version. */
export async function drainStep(rta: Rta, store: DirectoryStore, leases: Leases): Promise<number> {
  const { signer, authority } = rta;
  const { head, floor } = store;
  // A head's time promises that it holds every change written before then, so the time is taken before the log is read.
  const now = Date.now();
  demandUsableKey(store, signer.certificate, now);
  const log = await readExtension(rta, store);
  const draft = new Draft(store, authority);
  for (const { change, state, sizeBefore } of store.unlistedChanges()) {
    draft.note(change, state, sizeBefore, (slot) => slot < sizeBefore);
  }
  for (const change of log.changes) {
    if (change.version !== draft.state.version + 1) break;
    try {
      draft.apply(change, change.time);
    } catch (error) {
      if (!(error instanceof SakmpError)) throw error;
      halt(store, `Version ${change.version} of the log in D1 is damaged. ${error.message} Repair that row.`);
    }
    if (change.version === floor?.version && !equalBytes(draft.state.chain, floor.chain)) {
      halt(store, `The log in D1 is not the history that was signed as version ${floor.version}. Bring that one back.`);
    }
  }
  const { state } = draft;
  const drained = state.version === log.version;
  if (floor && log.version < floor.version) {
    halt(store, `Version ${floor.version} was signed, but the log in D1 ends before it. Bring back a later D1.`);
  }
  if (draft.versions.length === 0) {
    if (!drained) halt(store, `The log in D1 lacks version ${state.version + 1} but has later ones. Repair it.`);
    if (head && isCurrent(store, signer.certificate) && now - head.time < HEARTBEAT - DRAIN_INTERVAL)
      return log.version;
  }
  const next = { ...state, time: drained ? Math.max(now, state.time) : state.time };
  const removed = draft.removed.filter(({ time }) => now - time <= BULLETIN_LIFETIME[store.kind]);
  const [signed, pages] = await Promise.all([
    signHead(signer, next),
    nextPages(signer, store.pages.pageSet, removed, next, pseudonymSecretOf(authority, store.passSecret)),
  ]);
  // The signatures leave this object only after the commit, so a crash before it does no harm.
  const commit = (): void => {
    const { serial } = store.pages;
    store.commit(
      draft,
      signed,
      pages.map(({ bytes }, at) => ({ serial: serial + at + 1, bytes })),
    );
  };
  // A heartbeat waits for the replicas' leases to end, and a new version does not. `Leases` says why.
  await (draft.versions.length === 0 ? leases.recallBefore(commit) : leases.recallAfter(commit));
  return log.version;
}
