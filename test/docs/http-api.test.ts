import { expect, onTestFinished, test } from 'vitest';
import { startRta } from '../support/rta.ts';
import { read, rowsOf } from './markdown.ts';

/** The page's word for who may call a route. A role has three schemes, which differ only in how it is shown. */
function callerOf(security) {
  const callers = security.flatMap(Object.entries).map(([scheme, [role]]) => role ?? scheme.replace('feedT', 'feed t'));
  return [...new Set(callers)].join(' or ') || 'anyone';
}

test("the page of the API has the OpenAPI document's routes, callers and query parameters", async () => {
  const rta = await startRta();
  onTestFinished(rta.stop);
  const { paths } = (await rta.api('GET', '/openapi.json')).body;
  const served = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { security, parameters = [] }]) => {
      const query = parameters.filter((parameter) => parameter.in === 'query').map(({ name }) => `\`${name}\``);
      return [`\`${method.toUpperCase()} ${path}\``, callerOf(security), query.join(' ')];
    }),
  );
  const listed = rowsOf(read('docs/reference/http-api.md')).filter(([route]) => /^`[A-Z]+ \//.test(route));

  expect(listed.map((row) => row.slice(0, 3)).sort()).toEqual(served.sort());
});
