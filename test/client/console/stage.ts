import { createECDH } from 'node:crypto';
import { afterAll, beforeAll, expect, onTestFinished, vi } from 'vitest';
import { memoryStorage, Rsu } from '../../../client/index.ts';
import { OperatorClient } from '../../../client/operator/client.ts';
import { startRta } from '../../support/rta.ts';
import { launchChromium, openPage, settled } from './chromium.ts';

/** A new public key in hex. */
export function publicKey() {
  return createECDH('prime256v1').generateKeys('hex');
}

/**
 * An RTA and a Chromium for one file of tests. `admin` is its API, and `tokens` has one for an operator of each role.
 * `options` may give the options of `startRta`.
 */
export function useStage(options = () => ({})) {
  const stage = { tokens: {}, rsus: [] };
  beforeAll(async () => {
    [stage.rta, stage.browser] = await Promise.all([startRta(await options()), launchChromium()]);
    stage.admin = new OperatorClient(stage.rta.url, stage.rta.adminToken);
    for (const [role, name] of Object.entries({ viewer: 'auditor', operator: 'night-shift', admin: 'duty-manager' })) {
      await stage.admin.addOperator({ name, role });
      stage.tokens[role] = (await stage.admin.createOperatorToken(name)).token;
    }
  });
  afterAll(async () => {
    await Promise.all([stage.browser?.close(), ...stage.rsus.map((rsu) => rsu.close())]);
    await stage.rta?.stop();
  });

  /** Registers a vehicle, and gives it as the RTA has it. */
  stage.addVehicle = async (details) => {
    const key = publicKey();
    await stage.admin.importRows({ kind: 'vehicle', rows: [{ key, ...details }] });
    return (await stage.admin.lookUp({ terms: [key] })).results[0].devices[0];
  };
  /** Enrols an RSU of the SDK, which stays offline until it is told to `follow`. */
  stage.addRsu = async (details, storage = memoryStorage()) => {
    const rsu = await Rsu.enrol({ url: stage.rta.url, token: await stage.rta.token('rsu', details), storage });
    stage.rsus.push(rsu);
    return rsu;
  };
  /** Waits until this many RSUs are connected and have confirmed everything. */
  stage.awaitOnline = (online) =>
    vi.waitFor(async () => expect((await stage.admin.overview()).feed.online).toBe(online), { timeout: 30_000 });
  /** A page that fails its test if it ends with `faults` that the test has not taken. */
  stage.open = async (pageOptions) => {
    const page = await openPage(stage.browser, stage.rta.url, pageOptions);
    onTestFinished(async () => {
      const faults = [...page.faults];
      await page.context().close();
      expect(faults).toEqual([]);
    });
    return page;
  };
  /** A page at `path`, signed in through the form with a role's token. */
  stage.signIn = async (role, path = '/console', pageOptions = {}) => {
    const page = await stage.open(pageOptions);
    await page.goto(path);
    await page.getByLabel('Operator token').fill(stage.tokens[role]);
    await page.getByRole('button', { name: 'Sign in' }).click();
    await page.getByRole('search').waitFor();
    await settled(page);
    return page;
  };
  return stage;
}
