import type {
  BackupPage,
  CatchUpRequest,
  LoadedRequest,
  RebuildRequest,
  ReconcileRequest,
  RepairStep,
  RestoreRequest,
  RestoreState,
  TableRows,
} from '../../protocol/api/recovery.ts';
import type { LineOptions } from './api-connection.ts';
import { ApiConnection } from './api-connection.ts';
import { OperatorClient } from './client.ts';

/** Adds the steps of a backup, a restore and a repair. The commands in client/cli/recovery/ call them in order. */
export class RecoveryClient extends OperatorClient {
  readonly #api: ApiConnection;

  constructor(url: string, token: string, options?: LineOptions) {
    super(url, token, options);
    this.#api = new ApiConnection(url, token, options);
  }

  backupPage(cursor?: string): Promise<BackupPage> {
    return this.#api.list('/recovery/backup', { cursor });
  }

  startRestore(request: RestoreRequest): Promise<RestoreState> {
    return this.#api.call('POST', '/recovery/restore', request);
  }

  async loadRows(request: TableRows): Promise<void> {
    await this.#api.call('POST', '/recovery/rows', request);
  }

  async finishLoading(request: LoadedRequest): Promise<void> {
    await this.#api.call('POST', '/recovery/loaded', request);
  }

  async catchUp(request: CatchUpRequest): Promise<void> {
    await this.#api.call('POST', '/recovery/catch-up', request);
  }

  rebuild(request: RebuildRequest): Promise<RepairStep> {
    return this.#api.call('POST', '/recovery/rebuild', request);
  }

  reconcile(request: ReconcileRequest): Promise<RepairStep> {
    return this.#api.call('POST', '/recovery/reconcile', request);
  }
}
