import { equalBytes } from '@noble/curves/utils.js';
import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { SakmpError } from '../../../protocol/core/errors.ts';
import { KINDS, type Kind } from '../../../protocol/core/ids.ts';
import { HASH_BYTES, MAX_CHANGE_ENTRIES, MAX_DELTA_ENTRIES, NONCE_BYTES } from '../../../protocol/core/limits.ts';
import { attempt } from '../../../protocol/crypto/provider.ts';
import { type Delta, decodeDelta } from '../../../protocol/directory/delta.ts';
import { type Head, verifyHead } from '../../../protocol/directory/head.ts';
import type { Certificate } from '../../../protocol/setup/certificate.ts';
import { openTrust } from '../../../protocol/setup/trust.ts';
import { MAX_RETURNED_KEYS } from '../../device/uplink/limits.ts';
import { baseUrl, type Settings, settingsOf, type UplinkOptions } from '../../device/uplink/options.ts';
import { Http } from '../../device/uplink/rta/http.ts';
import { memoryStorage } from '../../device/uplink/storage/memory.ts';
import type { LineOptions } from '../api-connection.ts';
import { accessHeaders } from '../api-connection.ts';
import { KeyRegister, Replay, type Replayed } from './replay.ts';
import { isSigned, readWitness, type Witness, type WitnessedHead } from './witness.ts';

export type { Witness };

/** Whose history to audit, and against what. */
export interface AuditOptions extends Pick<UplinkOptions, 'fetch' | 'crypto' | 'clock'>, LineOptions {
  /** The RTA's address. */
  readonly url: string;
  /** The authority to trust, as 64 hex digits. */
  readonly authority: string;
  /** An operator's token of any role, since the vehicle directory is not public. */
  readonly token: string;
  readonly witnesses?: readonly Witness[] | undefined;
}

/** One disagreement. */
export interface Finding {
  /**
   * `fork`: two histories. `gap`: the published one lacks something. `key-returned`: a key was registered twice.
   * `bad-head`: a witness's head is forged or another authority's.
   */
  readonly fault: 'fork' | 'gap' | 'key-returned' | 'bad-head';
  readonly directory: Kind;
  readonly version: number;
  /** Absent if the published history is at odds with itself. */
  readonly witness?: string;
  readonly message: string;
}

/** The result of an audit. All agree exactly when there are no findings. */
export interface AuditReport {
  readonly authority: string;
  /** How far each history was replayed and found to match its signed heads. The root is in hex. */
  readonly directories: Partial<Record<Kind, { version: number; size: number; root: string; time: number }>>;
  /** The witnesses' heads, and how many name a key with no certificate at hand, so that only their contents count. */
  readonly heads: { readonly checked: number; readonly unverified: number };
  readonly findings: readonly Finding[];
}

/** A head that is not known to be forged. */
type Claim = WitnessedHead & { readonly isVerified: boolean };

function agree(a: Replayed, b: Replayed): boolean {
  return a.size === b.size && equalBytes(a.root, b.root) && equalBytes(a.chain, b.chain);
}

function finding(fault: Finding['fault'], { kind, version }: Pick<Head, 'kind' | 'version'>, what: string): Finding {
  const name = { fork: 'Fork', gap: 'Gap', 'key-returned': 'Returned key', 'bad-head': 'Bad head' }[fault];
  return {
    fault,
    directory: kind,
    version,
    message: `${name} in the ${kind} directory at version ${version}: ${what}.`,
  };
}

function against(fault: Finding['fault'], { witness, head, isVerified }: Claim, what: string): Finding {
  const signed = `key epoch ${head.keyEpoch}${isVerified ? '' : ', signature not checked'}`;
  return { ...finding(fault, head, `${witness} has a head (${signed}) ${what}`), witness };
}

class Auditor {
  readonly findings: Finding[] = [];
  readonly #keys = new KeyRegister();
  readonly #certificate: Certificate;
  readonly #settings: Settings;
  readonly #get: (path: string) => Promise<Uint8Array>;
  #returned = 0;

  constructor(certificate: Certificate, settings: Settings, get: (path: string) => Promise<Uint8Array>) {
    this.#certificate = certificate;
    this.#settings = settings;
    this.#get = get;
  }

  /** Replays one directory past its claims, and gives the last published head that it bore out. */
  async audit(kind: Kind, claims: readonly Claim[]): Promise<Head | undefined> {
    const replay = new Replay(this.#certificate.authority, kind, this.#keys);
    const waiting = claims.filter(({ head }) => head.kind === kind).sort((a, b) => b.head.version - a.head.version);
    await this.#compare(replay, waiting);
    for (let last: Head | undefined; ; ) {
      const delta = await this.#delta(kind, replay.version);
      if (delta?.from !== replay.version) {
        const missing = { kind, version: replay.version + 1 };
        this.findings.push(finding('gap', missing, `the RTA gives no changes that go on from ${replay.version}`));
        return last;
      }
      const { head, changes } = delta;
      const known = this.findings.length;
      for (const change of changes) {
        for (const what of replay.add(change)) {
          if (this.#returned++ >= MAX_RETURNED_KEYS) break;
          this.findings.push(finding('key-returned', { kind, version: replay.version }, `it ${what}`));
        }
        await this.#compare(replay, waiting);
      }
      if (!agree(await replay.state(), head)) {
        // No signature stands behind these changes, so nothing that was concluded from them is kept.
        this.findings.length = known;
        this.findings.push(finding('fork', head, 'the published changes do not lead to the head that the RTA signed'));
        return last;
      }
      last = head;
      // A busy directory never runs out of changes, so a delta with room to spare also marks the end.
      const entries = changes.reduce((sum, change) => sum + change.entries.length, 0);
      if (entries === 0 || (waiting.length === 0 && entries + MAX_CHANGE_ENTRIES <= MAX_DELTA_ENTRIES)) {
        this.#judgeBeyond(head.version, waiting.reverse());
        return head;
      }
    }
  }

  async #delta(kind: Kind, from: number): Promise<Delta | undefined> {
    const { crypto, clock, random } = this.#settings;
    // A cached answer could end before a version that a witness holds, and pass for a gap.
    const bytes = await this.#get(
      `/v1/directories/${kind}s/delta?from=${from}&seen=${bytesToHex(random(NONCE_BYTES))}`,
    ).catch((error: unknown) => {
      if (error instanceof SakmpError && error.code === 'version-unknown') return undefined;
      throw error;
    });
    const delta = bytes && decodeDelta(bytes);
    if (delta) verifyHead(delta.head, kind, { certificate: this.#certificate, crypto, now: clock.now() });
    return delta;
  }

  /** Takes the claims about the version reached off the end of `waiting`. */
  async #compare(replay: Replay, waiting: Claim[]): Promise<void> {
    const { keyEpoch } = this.#certificate;
    while (waiting.at(-1)?.head.version === replay.version) {
      const claim = waiting.pop() as Claim;
      if (!agree(await replay.state(), claim.head)) {
        this.findings.push(against('fork', claim, 'that differs from the published history'));
      } else if (claim.head.keyEpoch > keyEpoch) {
        this.findings.push(against('gap', claim, `of a later key than the RTA shows, which is of epoch ${keyEpoch}`));
      }
    }
  }

  #judgeBeyond(end: number, claims: readonly Claim[]): void {
    claims.forEach((claim, at) => {
      const other = claims[at - 1];
      this.findings.push(
        other?.head.version === claim.head.version && !agree(other.head, claim.head)
          ? against('fork', claim, `that differs from another that ${other.witness} has`)
          : against('gap', claim, `beyond the published history, which ends at version ${end}`),
      );
    });
  }
}

/**
 * Replays both published histories from version 0, and checks them against their own signed heads and the witnesses'.
 * A disagreement is a finding; this throws only when the audit cannot be made.
 */
export async function auditHistory(options: AuditOptions): Promise<AuditReport> {
  const authority = attempt(() => hexToBytes(options.authority.trim()));
  if (authority?.length !== HASH_BYTES)
    throw new SakmpError('invalid-argument', 'Give the authority as 64 hex digits.');
  // Checked here because fetch's own complaint would repeat the token.
  if (!/^[!-~]+$/.test(options.token ?? '')) {
    throw new SakmpError('invalid-argument', "Give an operator's token, with no space or stray character.");
  }
  const settings = settingsOf({ ...options, storage: memoryStorage() });
  const { crypto } = settings;
  const http = new Http(baseUrl(options.url), settings, accessHeaders(options.access));
  // The witnesses come first, so that an honest RTA has published whatever they hold.
  const witnessStates = [];
  for (const witness of options.witnesses ?? []) witnessStates.push(await readWitness(witness, authority, crypto));
  const { certificate } = openTrust(await http.bytes({ path: '/v1/trust' }), authority, crypto);
  const certificates = [certificate, ...witnessStates.flatMap((witnessState) => witnessState.certificate ?? [])];
  const auditor = new Auditor(certificate, settings, (path) =>
    http.bytes({ path, authorization: `Bearer ${options.token}` }),
  );
  const witnessed = witnessStates.flatMap((witnessState) => witnessState.witnessed);
  const claims = witnessed.flatMap((seen): Claim[] => {
    const { witness, head } = seen;
    const isOurs = equalBytes(head.authority, authority);
    const signed = isOurs && isSigned(head, certificates, crypto);
    if (signed !== false) return [{ ...seen, isVerified: signed === true }];
    const what = `${witness} has a head ${isOurs ? 'that the RTA did not sign' : 'of another authority'}`;
    auditor.findings.push({ ...finding('bad-head', head, what), witness });
    return [];
  });
  const directories: AuditReport['directories'] = {};
  for (const kind of KINDS) {
    const head = await auditor.audit(kind, claims);
    if (head)
      directories[kind] = { version: head.version, size: head.size, root: bytesToHex(head.root), time: head.time };
  }
  const heads = { checked: witnessed.length, unverified: claims.filter(({ isVerified }) => !isVerified).length };
  return { authority: bytesToHex(authority), directories, heads, findings: auditor.findings };
}
