import { equalBytes } from '@noble/curves/utils.js';
import { isoTime } from '../../../protocol/api/fields.ts';
import { decode } from '../../../protocol/core/bytes.ts';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { BULLETIN_LIFETIME, HEARTBEAT } from '../../../protocol/core/limits.ts';
import { readChange } from '../../../protocol/directory/change.ts';
import { hasCurrentSigner, signHead } from '../../../protocol/directory/head.ts';
import { nextPages } from '../../../protocol/revocation/page-builder.ts';
import type { Certificate } from '../../../protocol/setup/certificate.ts';
import { DRAIN_INTERVAL } from '../../limits.ts';
import type { Rta } from '../../platform/deployment.ts';
import { claimLog, type LogView, readLog } from '../../registry/change-log.ts';
import { namerOf } from '../../registry/pass-secret.ts';
import { HELD } from '../../registry/replay.ts';
import type { Store } from '../directory/directory-store.ts';
import { Draft } from '../directory/draft.ts';
import type { Leases } from './leases.ts';

function halt({ kind }: Store, reason: string): never {
  throw new SakmpError('sequencer-halted', `The ${kind} directory is not being signed. ${reason}`);
}

/** Halts unless this online key may sign after the sequencer's newest head. */
export function demandUsableKey(store: Store, { authority, keyEpoch, expires }: Certificate, now: number): void {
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

// A restore leaves a prefix of the log, and whatever is written on top has new salts. So if the last signed row is
// still there, all before it are.
async function readExtension({ db }: Rta, store: Store): Promise<LogView> {
  const signed = store.head?.version ?? 0;
  let log = await readLog(db, store.kind, signed);
  if (log?.sequencer === null && signed === 0) {
    await claimLog(db, store.kind, store.identity);
    log = await readLog(db, store.kind, signed);
  }
  if (!log || log.sequencer === HELD.restoring) {
    halt(store, 'A restore is under way. If it was cut short, run "sakmp restore" again.');
  }
  if (log.sequencer === HELD.reconciling) {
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

/** Whether the stored head is of this online key, and has its pages. */
export function isCurrent({ head, paged, pages }: Store, certificate: Certificate): boolean {
  return !!head && hasCurrentSigner(head, certificate) && paged === head.version && pages.serial > 0;
}

/** Notes what the first release has signed and put on no page. The tree of that time is gone, so any slot given out counts. */
function noteUnpaged(store: Store, draft: Draft): void {
  if (store.paged === (store.head?.version ?? 0)) return;
  for (const { state, sizeBefore, change } of store.overwrites(store.paged)) {
    draft.note(decode(change, 'change', readChange), state, sizeBefore, (slot) => slot < sizeBefore);
  }
}

/** Signs and stores the next bounded part of the log, or a heartbeat if one is due. Returns the log's newest version. */
export async function drainStep(rta: Rta, store: Store, leases: Leases): Promise<number> {
  const { signer, authority } = rta;
  const { head, floor } = store;
  // Taken before the read, so that a head never claims to cover a change that was written before its time.
  const now = Date.now();
  demandUsableKey(store, signer.certificate, now);
  const log = await readExtension(rta, store);
  const draft = new Draft(store, authority);
  noteUnpaged(store, draft);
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
    nextPages(signer, store.pages.pageSet, removed, next, namerOf(authority, store.passSecret)),
  ]);
  // A crash before the commit loses signatures that nobody has seen.
  const commit = (): void => {
    const { serial } = store.pages;
    store.commit(
      draft,
      signed,
      pages.map(({ bytes }, at) => ({ serial: serial + at + 1, bytes })),
    );
  };
  await (draft.versions.length === 0 ? leases.recallBefore(commit) : leases.recallAfter(commit));
  return log.version;
}
