import { createHash, randomBytes, randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { slotOf } from '../../../protocol/core/ids.ts';
import { emptyChain, encodeChange, extendChain } from '../../../protocol/directory/change.ts';
import { decodeDelta } from '../../../protocol/directory/delta.ts';
import { decodeHead } from '../../../protocol/directory/head.ts';
import { newAuthority } from '../../support/authority.ts';
import { tempFolder } from '../../support/cli.ts';
import { enrol, newKey, send } from '../device.ts';
import { prepareStack } from './stack.ts';

const KILLS = process.env.SOAK ? 100 : 2;
const SEED = process.env.SEED ?? (process.env.SOAK ? String(randomInt(2 ** 31)) : '1');
const WRITERS = 4;
const hex = (bytes) => bytes && Buffer.from(bytes).toString('hex');
const draw = (name, below) => createHash('sha256').update(`${SEED} ${name}`).digest().readUInt32BE() % below;

test(`SIGKILL loses nothing acknowledged, gives no ID twice and no version two roots (SEED=${SEED})`, {
  timeout: 120_000 * KILLS,
}, async () => {
  const { secret, authority } = await newAuthority();
  const token = randomBytes(32).toString('hex');
  const start = await prepareStack(tempFolder(), { SAKMP_ONLINE_KEY: secret, SAKMP_ADMIN_TOKEN: token });
  const rta = { authority };
  const headers = { Authorization: `Bearer ${token}`, 'Content-Type': 'application/json' };
  const accepted = ({ status, body }) => {
    if (status >= 300) throw new Error(JSON.stringify(body));
    return body;
  };
  const call = async (path, body) =>
    accepted(await send(rta, path, { headers, ...(body && { method: 'POST', body: JSON.stringify(body) }) }));

  const [enrolled, revoked, heads, unfinished] = [new Map(), new Set(), new Map(), new Set()];
  const note = ({ version, root, chain }) => {
    const signed = { root: hex(root), chain: hex(chain) };
    expect(signed, `version ${version}`).toEqual(heads.get(version) ?? signed);
    heads.set(version, signed);
  };
  /** One device's life. A job that was cut off is sent again after the restart, as a client would. */
  const work = async (job, onAnswer = () => {}) => {
    unfinished.add(job);
    job.token ??= (await call('/v1/tokens', { kind: 'vehicle' })).token;
    job.id ??= accepted(await enrol(rta, job.token, job.key)).id;
    expect(enrolled.get(job.id) ?? job.key.hex, job.id).toBe(job.key.hex);
    enrolled.set(job.id, job.key.hex);
    onAnswer();
    if (job.doomed) {
      await call(`/v1/devices/${job.id}/revoke`, { reason: 'stolen' });
      revoked.add(job.id);
      onAnswer();
    }
    note(decodeHead(await call('/v1/directories/vehicles/head')));
    unfinished.delete(job);
  };
  const checkHistory = async () => {
    const [slots, chains] = [[], [emptyChain(authority, 'vehicle')]];
    for (let more = true; more; ) {
      const { changes, head } = decodeDelta(await call(`/v1/directories/vehicles/delta?from=${chains.length - 1}`));
      for (const change of changes) {
        chains.push(extendChain(authority, chains.at(-1), encodeChange(change)));
        for (const { slot, key } of change.entries) slots[slot] = hex(key) ?? 'empty';
      }
      note(head);
      more = changes.length > 0;
    }
    for (const [version, { chain }] of heads) expect(hex(chains[version]), `version ${version}`).toBe(chain);
    const undecided = new Set([...unfinished].filter(({ doomed }) => doomed).map(({ id }) => id));
    for (const [id, key] of enrolled) {
      if (revoked.has(id)) expect(slots[slotOf(id)], id).toBe('empty');
      else if (!undecided.has(id)) expect(slots[slotOf(id)], id).toBe(key);
    }
    return slots;
  };

  let cutOff = 0;
  for (let round = 0; ; round++) {
    const stack = await start();
    rta.url = stack.url;
    await checkHistory();
    cutOff += unfinished.size;
    await Promise.all([...unfinished].map((job) => work(job)));
    if (round === KILLS) break;

    let [answers, killed] = [0, false];
    const due = Promise.withResolvers();
    const onAnswer = () => ++answers > draw(`answers ${round}`, 10) && due.resolve();
    const writers = Array.from({ length: WRITERS }, async (_, writer) => {
      try {
        for (let at = 0; ; at++) await work({ key: newKey(), doomed: draw(`${round} ${writer} ${at}`, 2) }, onAnswer);
      } catch (error) {
        if (!killed || error.name === 'AssertionError') throw error;
      }
    });
    await Promise.race([due.promise, ...writers]);
    await sleep(draw(`delay ${round}`, 60));
    killed = true;
    await Promise.all([stack.kill(), ...writers]);
    if (process.env.SOAK) console.log(`kill ${round + 1}: ${enrolled.size} enrolled, ${revoked.size} revoked`);
  }
  expect(await checkHistory()).toHaveLength(enrolled.size);
  expect((await call('/v1/status')).vehicles).toMatchObject({
    active: enrolled.size - revoked.size,
    revoked: revoked.size,
    halted: null,
  });
  expect(cutOff).toBeGreaterThanOrEqual(KILLS);
});
