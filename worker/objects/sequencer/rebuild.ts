import { equalBytes } from '@noble/curves/utils.js';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { emptyChain, encodeChange, extendChain } from '../../../protocol/directory/change.ts';
import { decodeHead, type Head } from '../../../protocol/directory/head.ts';
import { DRAIN_STEPS } from '../../limits.ts';
import type { Rta } from '../../platform/deployment.ts';
import { readLog } from '../../registry/change-log.ts';
import { auditStep, RECOVERY_HOLD } from '../../registry/replay.ts';
import { askHubs } from '../clients/hubs.ts';
import type { DirectoryStore } from '../directory/directory-store.ts';
import { demandUsableKey } from './drain.ts';

/**
 * Rebuilds a sequencer from the log in D1. Repeat `step` until `begun` is true, and then drain.
 *
 * The steps check the log against every head that can be found: the operator's, the sequencer's own and the hubs'. Only
 * then is the sequencer emptied. The heads' signatures are not checked, since a head can only add a demand on the log,
 * and may be from a replaced online key.
 */
export class Rebuild {
  readonly given: Head;
  /** Whether the sequencer has been emptied, so that only draining is left. */
  begun = false;
  readonly #store: DirectoryStore;
  #hubs: { name: string; head: Head }[] | undefined;
  #checked: { version: number; chain: Uint8Array };

  constructor(store: DirectoryStore, given: Head, authority: Uint8Array) {
    if (!equalBytes(given.authority, authority)) {
      throw new SakmpError('invalid-request', "This head is another authority's. Take one from a device of this RTA.");
    }
    this.given = given;
    this.#store = store;
    this.#checked = { version: 0, chain: emptyChain(authority, store.kind) };
  }

  /**
   * Does a bounded part of the check, and gives the version reached. Throws `log-behind` if the log lacks something
   * that was signed, `invalid-request` for a head of a later online key, and `sequencer-halted`.
   */
  async step(rta: Rta, actor: string): Promise<number> {
    const store = this.#store;
    const { kind } = store;
    demandUsableKey(store, rta.signer.certificate, Date.now());
    this.#hubs ??= await this.#findHubs(rta);
    const { keyEpoch } = rta.signer.certificate;
    const isRestoring = (await readLog(rta.db, kind, Number.MAX_SAFE_INTEGER))?.sequencer === RECOVERY_HOLD.restoring;
    // A restore under a new online key starts a new history from the backup, so heads of the old key are ignored.
    const found = [store.head, store.floor, ...this.#hubs.map(({ head }) => head)].flatMap((head) =>
      head && !(isRestoring && head.keyEpoch < keyEpoch) ? head : [],
    );
    const heads = [this.given, ...found];
    if (heads.some((head) => head.keyEpoch > keyEpoch)) {
      throw new SakmpError(
        'invalid-request',
        `A head is of a later key epoch than ${keyEpoch}. Set the newer online key.`,
      );
    }
    const floor = heads.reduce((one, other) => (other.version > one.version ? other : one));
    for (let step = 0; step < DRAIN_STEPS; step++) {
      const log = await readLog(rta.db, kind, this.#checked.version);
      if (!log || log.sequencer === RECOVERY_HOLD.reconciling) {
        throw new SakmpError(
          'sequencer-halted',
          'A restore or a reconciliation is under way. Run it again to finish it.',
        );
      }
      if (log.version < floor.version) this.#refuse(`ends at version ${log.version}, but ${floor.version} was signed`);
      if (this.#checked.version >= floor.version) return this.#begin(rta, floor, actor);
      if (log.changes.length === 0) this.#refuse(`lacks version ${this.#checked.version + 1}`);
      for (const change of log.changes) {
        const version = this.#checked.version + 1;
        if (change.version !== version) this.#refuse(`lacks version ${version}`);
        const chain = extendChain(rta.authority, this.#checked.chain, encodeChange(change));
        if (heads.some((head) => head.version === version && !equalBytes(head.chain, chain))) {
          this.#refuse(`is not the history that was signed as version ${version}`);
        }
        this.#checked = { version, chain };
      }
    }
    return this.#checked.version;
  }

  async #findHubs({ env, hubs }: Rta): Promise<{ name: string; head: Head }[]> {
    const names = Array.from({ length: hubs }, (_, at) => String(at));
    const heads = await askHubs(env, names, (hub) => hub.newest(this.#store.kind));
    return names.flatMap((name, at) => (heads[at] ? { name, head: decodeHead(heads[at]) } : []));
  }

  async #begin({ env }: Rta, floor: Head, actor: string): Promise<number> {
    const { kind, identity } = this.#store;
    // The hubs are subscribed here, because those that hold sockets would not do it again by themselves. A crash
    // between this and the batch leaves the sequencer halted.
    this.#store.reset(floor, this.#hubs ?? []);
    await env.DB.batch([
      env.DB.prepare('update directories set sequencer = ? where kind = ?').bind(identity, kind),
      auditStep(env.DB, actor, `${kind} sequencer: rebuilt to at least version ${floor.version}`),
    ]);
    this.begun = true;
    return floor.version;
  }

  #refuse(fault: string): never {
    throw new SakmpError(
      'log-behind',
      `The ${this.#store.kind} log in D1 ${fault}, so nothing was rebuilt: a revoked key could come back. ` +
        'Run "sakmp reconcile" if the sequencer still has its storage, or else bring back a later D1.',
    );
  }
}
