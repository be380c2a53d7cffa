import type { Receipt } from '../platform/contracts/hub.ts';

/**
 * A hub of release 0.1.0 stored each RSU's acknowledgement as a row of its own. If that table is there, this hands its
 * rows to `save`, which must write them at once, and then drops it.
 */
export function migrateReceiptRows(sql: SqlStorage, save: (receipts: readonly Receipt[]) => void): void {
  if (sql.exec("select 1 from sqlite_master where name = 'acknowledgements'").toArray().length === 0) return;
  save(sql.exec<Pick<Receipt, keyof Receipt>>('select * from acknowledgements').toArray());
  sql.exec('drop table acknowledgements');
}
