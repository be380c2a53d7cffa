import type { AnchorPolicy, AnchorPolicyRequest, AnchorRequest } from '../../protocol/api/anchors.ts';
import type { AuditPage, AuditQuery } from '../../protocol/api/audit.ts';
import type {
  ImportRequest,
  ImportResult,
  LookupRequest,
  Lookups,
  ResumptionsRequest,
  Revocations,
  RevocationsRequest,
} from '../../protocol/api/bulk.ts';
import type {
  Device,
  DevicePage,
  DeviceQuery,
  DeviceWithOrigin,
  EditRequest,
  IssuedToken,
  ListedToken,
  Removal,
  ReregistrationRequest,
  ResumptionRequest,
  RevocationRequest,
  TokenPage,
  TokenQuery,
  TokenRequest,
} from '../../protocol/api/devices.ts';
import type { NoteRequest } from '../../protocol/api/fields.ts';
import type {
  Identity,
  IssuedOperatorToken,
  Operator,
  OperatorChange,
  OperatorList,
  OperatorRequest,
  OperatorToken,
  OperatorTokenPage,
  OperatorTokenQuery,
  OperatorTokenRequest,
  SignInLink,
  SignInRequest,
} from '../../protocol/api/operators.ts';
import type { ParameterList, ParameterRequest } from '../../protocol/api/parameters.ts';
import type { PseudonymPage, PseudonymQuery, Resolution, ResolveRequest } from '../../protocol/api/pseudonyms.ts';
import type {
  ExplainedPolicy,
  FiledReport,
  PolicyRequest,
  ReportPage,
  ReportQuery,
} from '../../protocol/api/reports.ts';
import type { Overview, Propagation, RsuPage, RsuQuery, RsuStanding, Status } from '../../protocol/api/status.ts';
import { DIRECTORY_NAMES } from '../../protocol/api/terms.ts';
import { SakmpError } from '../../protocol/core/errors.ts';
import type { DeviceId, Kind } from '../../protocol/core/ids.ts';
import { parsePseudonym } from '../../protocol/pass/names.ts';
import type { LineOptions } from './api-connection.ts';
import { ApiConnection } from './api-connection.ts';
import { PROPAGATION_POLL } from './limits.ts';

/**
 * The operator API of one RTA. With a token, call the methods in any order; there is nothing to open or close. In a
 * browser's session, call {@link signIn} first, or {@link whoami} if the session exists already, and {@link signOut}
 * last. To see a change reach the RSUs, pass the version that it gives to {@link awaitPropagation}.
 *
 * A failure is a `SakmpError`. Each method names its own codes, and any method can also throw these:
 * - `rta-unreachable`, or `bad-response` if something other than an RTA answers;
 * - `unauthenticated`, `forbidden`, `csrf-failed` or `rate-limited`, about the caller;
 * - `invalid-request` or `too-large`, about the arguments, and `invalid-argument` for a proxy variable that is
 *   unusable;
 * - `unavailable`, `not-configured`, `sequencer-halted` or `internal`, about the RTA's state.
 */
export class OperatorClient {
  readonly #api: ApiConnection;

  /** Without a token it relies on the browser's session. Throws `invalid-argument` for a malformed address or token. */
  constructor(url: string, token?: string, options?: LineOptions) {
    this.#api = new ApiConnection(url, token, options);
  }

  /** Starts a browser's session, with an operator's token or the code of a sign-in link. Throws `link-invalid`. */
  async signIn(request: SignInRequest): Promise<Identity> {
    return this.#api.keepCsrfToken(await this.#api.call('POST', '/session', request));
  }

  /** Who the caller is, and in which role. */
  async whoami(): Promise<Identity> {
    return this.#api.keepCsrfToken(await this.#api.call('GET', '/session'));
  }

  /** Ends the browser's session. */
  async signOut(): Promise<void> {
    await this.#api.call('DELETE', '/session');
  }

  /** A link that signs the caller in to the console, once. */
  createSignInLink(): Promise<SignInLink> {
    return this.#api.call('POST', '/sign-in-links');
  }

  /** What the console's first page shows. */
  overview(): Promise<Overview> {
    return this.#api.call('GET', '/overview');
  }

  /** A page of RSUs with their connection and lag. */
  rsus(query: Partial<RsuQuery> = {}): Promise<RsuPage> {
    return this.#api.list('/rsus', query);
  }

  /** One RSU's connection and lag. Undefined unless it is active. */
  async rsu(id: DeviceId): Promise<RsuStanding | undefined> {
    return (await this.rsus({ from: id, limit: 1 })).items[0];
  }

  /** The authority, and the state of both directories. */
  status(): Promise<Status> {
    return this.#api.call('GET', '/status');
  }

  /** Makes a one-time enrolment token. Its text is given only here. */
  createToken(request: TokenRequest): Promise<IssuedToken> {
    return this.#api.call('POST', '/tokens', request);
  }

  /** A page of enrolment tokens, newest first. */
  tokens(query: Partial<TokenQuery> = {}): Promise<TokenPage> {
    return this.#api.list('/tokens', query);
  }

  /** Makes an unused enrolment token worthless. Throws `not-found` or `token-used`. */
  cancelToken(number: number, request: NoteRequest = {}): Promise<ListedToken> {
    return this.#api.call('POST', `/tokens/${number}/cancel`, request);
  }

  /** A page of devices, or those that a search finds. */
  devices(query: Partial<DeviceQuery> = {}): Promise<DevicePage> {
    return this.#api.list('/devices', query);
  }

  /** Changes a device's details. Its key stays. Throws `not-found`. */
  editDevice(id: DeviceId, request: EditRequest): Promise<Device> {
    return this.#api.call('PATCH', `/devices/${id}`, request);
  }

  /** Gives a device an anchor or another one, or with null takes it away. Throws `not-found` or `anchor-in-use`. */
  setAnchor(id: DeviceId, request: AnchorRequest): Promise<Device> {
    return this.#api.call('PUT', `/devices/${id}/anchor`, request);
  }

  /** Whether new devices need an anchor, and how often anchored ones renew their keys. */
  anchorPolicy(): Promise<AnchorPolicy> {
    return this.#api.call('GET', '/anchor-policy');
  }

  /** Changes the anchor policy. What is left out stays as it is. */
  setAnchorPolicy(request: AnchorPolicyRequest): Promise<AnchorPolicy> {
    return this.#api.call('PATCH', '/anchor-policy', request);
  }

  /**
   * Registers one chunk of public keys. A bad row is listed in the result. Throws `anchor-required` or
   * `directory-full`.
   */
  importRows(request: ImportRequest): Promise<ImportResult> {
    return this.#api.call('POST', '/imports', request);
  }

  /** Finds the devices that IDs, plates, VINs or keys stand for. */
  lookUp(request: LookupRequest): Promise<Lookups> {
    return this.#api.call('POST', '/lookups', request);
  }

  /** Revokes several devices at once. Throws `not-found` or `key-changed`. */
  revokeMany(request: RevocationsRequest): Promise<Revocations> {
    return this.#api.call('POST', '/revocations', request);
  }

  /** Suspends several devices at once. Throws `not-found` or `key-changed`. */
  suspendMany(request: RevocationsRequest): Promise<Revocations> {
    return this.#api.call('POST', '/suspensions', request);
  }

  /**
   * Resumes those of several devices that are suspended. The others come back as they are, with `repeated`. Throws
   * `not-found` or `key-changed`.
   */
  resumeMany(request: ResumptionsRequest): Promise<Revocations> {
    return this.#api.call('POST', '/resumptions', request);
  }

  /** A page of the audit log. With `device`, it is that device's history. */
  audit(query: Partial<AuditQuery> = {}): Promise<AuditPage> {
    return this.#api.list('/audit', query);
  }

  /** One device. Throws `not-found`. */
  device(id: DeviceId): Promise<DeviceWithOrigin> {
    return this.#api.call('GET', `/devices/${id}`);
  }

  /**
   * Takes a key away until it is resumed. To everyone else the device is as good as revoked. Throws `not-found` or
   * `key-changed`.
   */
  suspend(id: DeviceId, request: RevocationRequest): Promise<Removal> {
    return this.#api.call('POST', `/devices/${id}/suspend`, request);
  }

  /**
   * Puts a suspended device's key back. Throws `not-found`, `key-changed`,
   * `key-revoked` or `device-retired`.
   */
  resume(id: DeviceId, request: ResumptionRequest = {}): Promise<Removal> {
    return this.#api.call('POST', `/devices/${id}/resume`, request);
  }

  /** Takes a key away for good. It resolves once a signed version says so. Throws `not-found` or `key-changed`. */
  revoke(id: DeviceId, request: RevocationRequest): Promise<Removal> {
    return this.#api.call('POST', `/devices/${id}/revoke`, request);
  }

  /** Takes the key from a device whose service has ended, and never uses its ID again. Throws `not-found`. */
  retire(id: DeviceId, request: NoteRequest = {}): Promise<Removal> {
    return this.#api.call('POST', `/devices/${id}/retire`, request);
  }

  /** Makes a token that gives this ID a new key. Throws `not-found` or `device-retired`. */
  reregister(id: DeviceId, request: ReregistrationRequest = {}): Promise<IssuedToken> {
    return this.#api.call('POST', `/devices/${id}/reregister`, request);
  }

  /** Which RSUs have confirmed a version. Throws `version-unknown`. */
  propagation(kind: Kind, version: number): Promise<Propagation> {
    return this.#api.call('GET', `/propagation/${DIRECTORY_NAMES[kind]}/${version}`);
  }

  /**
   * Polls until no connected RSU lacks the version, or `timeout` milliseconds have passed, and gives the last state.
   * Throws `version-unknown`.
   */
  async awaitPropagation(kind: Kind, version: number, timeout: number): Promise<Propagation> {
    const start = Date.now();
    for (;;) {
      const waited = Date.now() - start;
      try {
        const state = await this.propagation(kind, version);
        if (state.pending.count === 0 || waited >= timeout) return state;
      } catch (error) {
        const passing = error instanceof SakmpError && ['unavailable', 'rta-unreachable'].includes(error.code);
        if (!passing || waited >= timeout) throw error;
      }
      const pause = Math.min(PROPAGATION_POLL.most, PROPAGATION_POLL.least + waited / 10);
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  }

  /** A page of the RSUs' reports. */
  reports(query: Partial<ReportQuery> = {}): Promise<ReportPage> {
    return this.#api.list('/reports', query);
  }

  /** One report. Throws `not-found`. */
  report(number: number): Promise<FiledReport> {
    return this.#api.call('GET', `/reports/${number}`);
  }

  /** Revokes the subject of a report. Throws `not-found` or `report-closed`. */
  revokeReported(report: number, request: NoteRequest = {}): Promise<Removal> {
    return this.#api.call('POST', `/reports/${report}/revoke`, request);
  }

  /** The pseudonyms that RSUs have reported, newest first. */
  pseudonyms(query: Partial<PseudonymQuery> = {}): Promise<PseudonymPage> {
    return this.#api.list('/pseudonyms', query);
  }

  /**
   * The vehicle behind a reported pseudonym. For admins, and audited. Throws `not-found`, or at once `invalid-argument` for text
   * that is no pseudonym.
   */
  resolvePseudonym(pseudonym: string, request: ResolveRequest): Promise<Resolution> {
    return this.#api.call('POST', `/pseudonyms/${parsePseudonym(pseudonym)}/resolve`, request);
  }

  /** Closes a report with no action. Throws `not-found` or `report-closed`. */
  dismissReport(report: number, request: NoteRequest = {}): Promise<FiledReport> {
    return this.#api.call('POST', `/reports/${report}/dismiss`, request);
  }

  /** What follows from reports. */
  policy(): Promise<ExplainedPolicy> {
    return this.#api.call('GET', '/policy');
  }

  /** Changes what follows from reports. */
  setPolicy(request: PolicyRequest): Promise<ExplainedPolicy> {
    return this.#api.call('PUT', '/policy', request);
  }

  /** The parameter sets in force. */
  parameters(): Promise<ParameterList> {
    return this.#api.call('GET', '/parameters');
  }

  /** Adds a parameter set. Throws `parameters-changed` or `parameters-full`. */
  rotateParameters(request: ParameterRequest): Promise<ParameterList> {
    return this.#api.call('POST', '/parameters', request);
  }

  /** Takes a parameter set out of force. Throws `not-found` or `parameters-newest`. */
  retireParameters(epoch: number, request: NoteRequest = {}): Promise<ParameterList> {
    return this.#api.call('POST', `/parameters/${epoch}/retire`, request);
  }

  /** Every operator. */
  operators(): Promise<OperatorList> {
    return this.#api.call('GET', '/operators');
  }

  /** Adds an operator, who has no token yet. Throws `operator-exists`. */
  addOperator(request: OperatorRequest): Promise<Operator> {
    return this.#api.call('POST', '/operators', request);
  }

  /** Changes an operator's role or details. Throws `not-found`, `operator-exists` or `last-admin`. */
  changeOperator(name: string, request: OperatorChange): Promise<Operator> {
    return this.#api.call('PATCH', `/operators/${encodeURIComponent(name)}`, request);
  }

  /** Removes an operator, and ends their tokens and sessions. Throws `not-found` or `last-admin`. */
  removeOperator(name: string, request: NoteRequest = {}): Promise<Operator> {
    return this.#api.call('POST', `/operators/${encodeURIComponent(name)}/remove`, request);
  }

  /** Makes an operator's token. Its text is given only here. Throws `not-found`. */
  createOperatorToken(name: string, request: OperatorTokenRequest = {}): Promise<IssuedOperatorToken> {
    return this.#api.call('POST', `/operators/${encodeURIComponent(name)}/tokens`, request);
  }

  /** A page of operators' tokens. */
  operatorTokens(query: Partial<OperatorTokenQuery> = {}): Promise<OperatorTokenPage> {
    return this.#api.list('/operator-tokens', query);
  }

  /** Ends an operator's token. Throws `not-found`. */
  revokeOperatorToken(number: number, request: NoteRequest = {}): Promise<OperatorToken> {
    return this.#api.call('POST', `/operator-tokens/${number}/revoke`, request);
  }
}
