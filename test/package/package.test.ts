import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { convertV4MiniflareOptions, Miniflare } from 'miniflare';
import { publint } from 'publint';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import vectors from '../../docs/verification/vectors.json' with { type: 'json' };
import { launchChromium } from '../client/console/chromium.ts';
import { expectedPlay } from '../protocol/vectors/play.ts';
import { sakmp, spawnDev } from '../support/cli.ts';

const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const folder = mkdtempSync(join(tmpdir(), 'sakmp-package-'));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

const OFFLINE = { WRANGLER_SEND_METRICS: 'false', WRANGLER_HIDE_BANNER: 'true' };
const run = (cwd, env, program, ...args) =>
  promisify(execFile)(program, args, { cwd, env: { ...process.env, ...OFFLINE, ...env } }).then(
    ({ stdout }) => stdout,
    (error) => Promise.reject(new Error(`${program} ${args.join(' ')} failed:\n${error.stdout}${error.stderr}`)),
  );

const [{ filename }] = JSON.parse(await run(CHECKOUT, {}, 'npm', 'pack', '--json', '--pack-destination', folder));
const tarball = join(folder, filename);

async function project(name, ...packages) {
  const cwd = join(folder, name);
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module", "private": true }');
  await run(cwd, {}, 'npm', 'install', '--prefer-offline', tarball, ...packages);
  return { cwd, through: [join(cwd, 'node_modules/.bin/sakmp')] };
}

const { version: wranglerVersion } = JSON.parse(
  readFileSync(join(CHECKOUT, 'node_modules/wrangler/package.json'), 'utf8'),
);
const [device, operator] = await Promise.all([project('device'), project('operator', `wrangler@${wranglerVersion}`)]);

test('publint finds nothing', async () => {
  const { messages } = await publint({ pack: { tarball: new Uint8Array(readFileSync(tarball)).buffer } });
  expect(messages).toEqual([]);
});

describe('installed alone', () => {
  test.each(['vectors.json', 'vectors-passes.json'])('it has %s at its released path too', (name) => {
    const bytes = readFileSync(join(CHECKOUT, 'docs/verification', name));
    for (const path of ['docs', 'docs/verification']) {
      expect(readFileSync(join(device.cwd, 'node_modules/sakmp', path, name)).equals(bytes), path).toBe(true);
    }
  });

  test('it brings no workerd, and the commands that need wrangler say so in one line', async () => {
    expect(
      readdirSync(join(device.cwd, 'node_modules')).filter((name) => /wrangler|workerd|miniflare/.test(name)),
    ).toEqual([]);
    const { code, stderr } = await sakmp(['dev', '--json'], device);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/^sakmp: [^\n]*npm install[^\n]*wrangler[^\n]*\n$/)]);
  });

  /** The `sakmp` export as a bundler for browsers and Workers sees it, which fails on any Node built-in. */
  async function bundle(contents, format) {
    const options = {
      stdin: { contents, resolveDir: device.cwd },
      bundle: true,
      minify: true,
      platform: 'browser',
      format,
    };
    return (await build({ ...options, globalName: format === 'iife' ? 'page' : undefined, write: false }))
      .outputFiles[0].text;
  }
  const PLAYER = `import * as sakmp from 'sakmp'; import { play } from ${JSON.stringify(join(CHECKOUT, 'test/protocol/vectors/play.ts'))};`;

  test('its bundle is no larger than the docs say', async () => {
    const text = await bundle("export * from 'sakmp';", 'esm');
    const [, minified, gzipped] = /(\d+) KB minified and (\d+) KB gzipped/.exec(
      readFileSync(join(CHECKOUT, 'docs/integrating/README.md'), 'utf8'),
    );
    console.log(`The sakmp export bundles to ${text.length} bytes, and ${gzipSync(text).length} gzipped.`);
    expect(Math.round(text.length / 1000)).toBeLessThanOrEqual(Number(minified));
    expect(Math.round(gzipSync(text).length / 1000)).toBeLessThanOrEqual(Number(gzipped));
  });

  test("it plays the vectors' handshake in Chromium", async () => {
    const browser = await launchChromium();
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    await page.addScriptTag({
      content: await bundle(`${PLAYER} export const go = (vectors) => play(sakmp, vectors);`, 'iife'),
    });
    expect(await page.evaluate((given) => globalThis.page.go(given), vectors)).toEqual(expectedPlay(vectors));
  });

  test("it plays the vectors' handshake in workerd", async () => {
    const entry =
      'export default { fetch: async (request) => Response.json(await play(sakmp, await request.json())) };';
    const script = await bundle(PLAYER + entry, 'esm');
    const workerd = new Miniflare(
      convertV4MiniflareOptions({ script, modules: true, compatibilityDate: '2026-04-01', cf: false }),
    );
    onTestFinished(() => workerd.dispose());
    const answer = await workerd.dispatchFetch('http://worker/', { method: 'POST', body: JSON.stringify(vectors) });
    expect(await answer.json()).toEqual(expectedPlay(vectors));
  });
});

/** What the program on each page of docs/integrating prints. They run in this order on one RTA, which fixes the IDs. */
const PRINTED_BY_GUIDE = {
  simulator: /^V-0 knew after \d+ ms; its session is over\n$/,
  enrolling: /^Enrolled as V-1\nOpened V-1\n$/,
  syncing: /^0 vehicles are listed, and none is missing up to \d{4}-.*\nactive\n/,
  sessions: /^V-3: Ice on the bridge\n.*\ntimeout\nactive\nV-3: I owe 2.50\nReceived by R-2\n18\n$/,
  broadcasts: /^V-5 is braking\n(Change the radio address now\n)*P-[\da-f]{32} is braking\n/,
  groups: /^Closing up \[ 'R-4', 'V-7', 'V-8' \]\n$/,
  handover: /^\{ least: 2, most: 6 \}\n$/,
  positions: /^undefined\nReported: true\n$/,
  keys: /^Same ID: true\nR-8 accepts the keystore's signature\n$/,
  radio: /^Over my own radio\n$/,
  storage: /^V-15 started from its own storage\n$/,
  operator: /^\d+ of \d+ RSUs have it\nrevoked\n$/,
};

describe('installed beside wrangler', () => {
  test('the demo works', async () => {
    expect(await sakmp(['demo', '--json'], operator)).toMatchObject({ code: 0, json: { ok: true } });
  });

  test('the examples in the docs compile strictly, and run against sakmp dev', async () => {
    const { cwd } = device;
    const guides = readdirSync(join(CHECKOUT, 'docs/integrating')).map((file) => file.replace(/\.md$/, ''));
    expect(guides.sort()).toEqual(['README', ...Object.keys(PRINTED_BY_GUIDE)].sort());
    const pages = {
      readme: 'README.md',
      tutorial: 'docs/tutorial.md',
      setup: 'docs/integrating/README.md',
      ...Object.fromEntries(Object.keys(PRINTED_BY_GUIDE).map((name) => [name, `docs/integrating/${name}.md`])),
    };
    for (const [name, page] of Object.entries(pages)) {
      const blocks = readFileSync(join(CHECKOUT, page), 'utf8').matchAll(/^```ts\n(.*?)^```/gms);
      writeFileSync(join(cwd, `${name}.ts`), Array.from(blocks, ([, code]) => code).join('\n'));
    }
    expect(readFileSync(join(cwd, 'readme.ts'), 'utf8').split('\n').length).toBeLessThan(20);
    const types = ['--types', 'node', '--typeRoots', join(CHECKOUT, 'node_modules/@types')];
    const strict = [
      '--strict',
      '--exactOptionalPropertyTypes',
      '--module',
      'nodenext',
      '--target',
      'es2023',
      '--noEmit',
      '--allowImportingTsExtensions',
    ];
    const compile = (...args) => run(cwd, {}, join(CHECKOUT, 'node_modules/.bin/tsc'), ...strict, ...types, ...args);
    await compile(...Object.keys(pages).flatMap((name) => (name === 'keys' ? [] : [`${name}.ts`])));
    // This guide's keystore imports noble's curves, whose own declarations fail the check that sakmp's have just passed.
    await compile('--skipLibCheck', 'keys.ts');

    const { env, url } = await spawnDev(undefined, operator);
    expect((await fetch(`${url}/console`)).status).toBe(200);
    const token = async (kind) => (await sakmp(['token', 'create', '--kind', kind], { ...device, env })).stdout.trim();
    const tokens = { CAR_TOKEN: await token('vehicle'), RSU_TOKEN: await token('rsu') };
    expect(await run(cwd, { ...env, ...tokens }, process.execPath, 'readme.ts')).toBe('V-0 says: Ice on the bridge\n');
    for (const [name, printed] of Object.entries(PRINTED_BY_GUIDE)) {
      const output = await run(cwd, name === 'simulator' ? {} : env, process.execPath, `${name}.ts`);
      expect(output, name).toMatch(printed);
    }
  });

  test('sakmp init writes a project that wrangler can deploy, and a second run replaces nothing', async () => {
    const made = await sakmp(['init', 'rta', '--json'], operator);
    const root = made.json.folder;
    expect(readdirSync(root).sort()).toEqual([
      '.gitignore',
      'index.js',
      'keys',
      'migrations',
      'package.json',
      'wrangler.toml',
    ]);
    const wrangler = join(operator.cwd, 'node_modules/.bin/wrangler');
    expect(await run(root, {}, wrangler, 'deploy', '--dry-run')).toContain('env.SEQUENCER');

    const [migration] = readdirSync(join(root, 'migrations'));
    rmSync(join(root, 'migrations', migration));
    const again = (await sakmp(['init', 'rta', '--json'], operator)).json;
    expect([again.authority, again.written]).toEqual([made.json.authority, [`migrations/${migration}`]]);
    rmSync(join(root, 'keys'), { recursive: true });
    expect([(await sakmp(['init', 'rta'], operator)).code, existsSync(join(root, 'keys'))]).toEqual([0, false]);
    expect((await sakmp(['init', '.', '--json'], operator)).json.error.code).toBe('invalid-argument');
  });
});

test('wrangler can deploy the checkout', async () => {
  expect(await run(CHECKOUT, {}, 'npx', 'wrangler', 'deploy', '--dry-run')).toContain('env.SEQUENCER');
});
