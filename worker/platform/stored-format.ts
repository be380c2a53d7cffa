import { SakmpError } from '../../protocol/core/errors.ts';

/** The version of the objects' tables. A release that changes a table raises it, and migrates from the stored one. */
const STORED_FORMAT = 1;

/** Makes an object's tables, and refuses those that a newer release has written. `schema` includes a `state` table. */
export function openTables(sql: SqlStorage, schema: string): void {
  sql.exec(schema);
  sql.exec("insert or ignore into state (name, value) values ('format', ?)", STORED_FORMAT);
  const { value } = sql.exec<{ value: number }>("select value from state where name = 'format'").one();
  if (value > STORED_FORMAT) {
    throw new SakmpError(
      'unsupported-version',
      `This Durable Object has format ${value}, and this sakmp reads format ${STORED_FORMAT}. Deploy the newer sakmp again.`,
    );
  }
}
