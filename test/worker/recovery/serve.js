// The local stack as a process to kill: workerd with D1 and the objects on disk, as wrangler runs it but quicker to start.
import { readFileSync } from 'node:fs';
import { convertV4MiniflareOptions, Miniflare } from 'miniflare';

const options = JSON.parse(readFileSync(process.argv[2], 'utf8'));
process.on('disconnect', () => process.kill(0, 'SIGKILL'));
const stack = new Miniflare(convertV4MiniflareOptions(options));
const { origin } = await stack.ready;
for (const migration of process.argv.slice(3)) {
  const db = await stack.getD1Database('DB');
  const statements = readFileSync(migration, 'utf8').split('--> statement-breakpoint');
  await db.batch(statements.map((statement) => db.prepare(statement)));
}
process.send(origin);
