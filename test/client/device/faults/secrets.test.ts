import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { memoryStorage } from '../../../../client/device/uplink/storage/memory.ts';
import { Uplink } from '../../../../client/device/uplink/uplink.ts';
import { newRig, recorder } from '../uplink/directory/rig.ts';

/** Ways in which something on the path repeats a request's credentials and body. */
const ECHOES = {
  detail: (said) =>
    Response.json(
      { code: 'forbidden', detail: said },
      { status: 403, headers: { 'content-type': 'application/problem+json' } },
    ),
  'content type': (said) => new Response('', { headers: { 'content-type': said } }),
  id: (said) => Response.json({ id: said, ticket: said }),
  body: (said) => new Response(said, { status: 500 }),
  exception: (said) => Promise.reject(new TypeError(said, { cause: new Error(said) })),
};

/** Whether any 16 characters in a row of the secret are there, in either case. */
function shows(told, secret) {
  const text = inspect(told, { depth: null, maxArrayLength: null, maxStringLength: null }).toLowerCase();
  return Array.from(secret.slice(15), (_, at) => secret.slice(at, at + 16).toLowerCase()).some((part) =>
    text.includes(part),
  );
}

test.each(Object.keys(ECHOES))(
  'a token or ticket that comes back as the %s reaches no error, event or URL',
  async (way) => {
    const { publisher, clock } = await newRig();
    const token = publisher.token('rsu');
    const [told, tickets, heard] = [[], new Set(), recorder()];
    let echoed = '/enrolments';
    const fetch = async (url, init) => {
      told.push(url);
      const { authorization = '' } = init.headers;
      if (authorization.startsWith('Sakmp-Ticket')) tickets.add(authorization.split(' ')[1]);
      if (!url.includes(echoed)) return publisher.fetch(url, init);
      return ECHOES[way](`${authorization} ${Buffer.from(init.body ?? '')}`);
    };
    class WebSocket {
      constructor(url, protocols) {
        told.push(url);
        throw new SyntaxError(`Cannot open ${url} with ${protocols}`);
      }
    }
    const enrol = () => Uplink.enrol('rsu', { ...publisher.link, fetch, WebSocket, storage, token }, heard.emit);
    const storage = memoryStorage();
    told.push(await enrol().catch((error) => error));
    echoed = 'nothing';
    const device = await enrol();
    echoed = '/vehicles/';
    device.follow();
    await clock.advance(0);
    await device.close();
    expect(tickets.size).toBe(1);
    expect(heard.of('warning').map(({ error }) => error.code)).toContain('rta-unreachable');
    for (const secret of [token, ...tickets]) expect(shows([told, heard.events], secret)).toBe(false);
  },
);

test('a secret that is mistyped, or given in the wrong place, is not repeated', async () => {
  const { publisher } = await newRig();
  const [token, passphrase] = [publisher.token('vehicle'), 'correct horse battery staple'];
  const privateKey = new Uint8Array(32).fill(0xab);
  const [hex, authority] = [privateKey, publisher.authority].map((bytes) => Buffer.from(bytes).toString('hex'));
  const mistakes = [
    [{ token: token.slice(0, -3) }, 'malformed'],
    [{ token: `${token}!` }, 'malformed'],
    [{ token: hex }, 'malformed'],
    [{ token: passphrase }, 'malformed'],
    [{ token, url: token }, 'invalid-argument'],
    [{ token, url: `https://me:${token}@rta.invalid` }, 'invalid-argument'],
    [{ token, url: `https://rta.invalid/?token=${token}` }, 'invalid-argument'],
    [{ authority: token }, 'invalid-argument'],
    [{ authority, privateKey: hex }, 'invalid-key'],
    [{ authority, privateKey }, 'device-unknown'],
  ];
  for (const [given, code] of mistakes) {
    const options = { ...publisher.link, storage: memoryStorage(), ...given };
    const error = await Uplink.enrol('vehicle', options, () => {}).catch((thrown) => thrown);
    expect(error.code).toBe(code);
    for (const secret of [token.slice(12), passphrase, hex]) expect(shows(error, secret)).toBe(false);
  }
});
