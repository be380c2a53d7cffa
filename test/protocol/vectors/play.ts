// Plays the vectors' conversation between two real devices, through the public API alone. It imports nothing, so the
// same file runs on Node, in a browser and in a Worker.

const bytes = (hex) => Uint8Array.from(hex.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16));
const hex = (data) => Array.from(data, (byte) => byte.toString(16).padStart(2, '0')).join('');

/** The RTA's answers, from the vectors. */
function serve({ trust, directories, proofs }, id) {
  return async (url) => {
    const [, route, name, document] = new URL(url).pathname.split('/').slice(1);
    if (route === 'tickets') return Response.json({ id, ticket: 'AAAA', expires: '2100-01-01T00:00:00.000Z' });
    const { piece, heartbeat } = directories[name] ?? {};
    const body = { pieces: piece, delta: heartbeat, proofs: proofs.find((proof) => proof.id === id)?.bytes }[document];
    return new Response(bytes(body ?? trust.document), { headers: { 'content-type': 'application/octet-stream' } });
  };
}

/**
 * Starts the vectors' vehicle and RSU at the vectors' time, on a wire that records its frames. Timers never fire. Each
 * device's `script` is the randomness that it draws next; `spare` stands in when that is empty.
 */
export async function startPair(
  sakmp,
  vectors,
  { spare = (length) => new Uint8Array(length).fill(1), ...options } = {},
) {
  const pair = { frames: [], deliver: {}, isCut: false, clock: { now: () => vectors.time, after: () => () => {} } };
  for (const [name, Class, other] of [
    ['vehicle', sakmp.Obu, 'rsu'],
    ['rsu', sakmp.Rsu, 'vehicle'],
  ]) {
    const { id, privateKey, position } = vectors.keys[name];
    const script = [];
    const send = (frame) => {
      pair.frames.push(hex(frame));
      if (!pair.isCut) queueMicrotask(() => pair.deliver[other](frame, name));
    };
    const device = await Class.enrol({
      ...options,
      url: 'https://rta.example',
      authority: vectors.authority,
      privateKey: bytes(privateKey),
      fetch: serve(vectors, id),
      storage: sakmp.memoryStorage(),
      clock: pair.clock,
      position,
      random: (length) => (script.length > 0 ? bytes(script.shift()) : spare(length)),
      transport: {
        listen: (receive) => Object.assign(pair.deliver, { [name]: receive }),
        send,
        broadcast: send,
        close() {},
      },
    });
    pair[name] = Object.assign(device, { script });
  }
  return pair;
}

/** Each step of the conversation, and what it gives beside its frames. */
export const STEPS = {
  async handshake(pair) {
    const far = pair.rsu.once('session');
    pair.near = await pair.vehicle.connect('rsu');
    pair.far = (await far).session;
    return { poolName: pair.near.pool.name, compositeKey: hex(pair.far.compositeKey([3, 17, 600])) };
  },
  async messageToRsu({ rsu, near }) {
    const [{ text }] = await Promise.all([rsu.once('message'), near.send('Ice on the bridge')]);
    return { text };
  },
  async messageToVehicle({ vehicle, far }) {
    const [{ text }] = await Promise.all([vehicle.once('message'), far.post('Slow to 60')]);
    return { text };
  },
  async attested({ rsu, near }) {
    const [sent, received] = await Promise.all([
      rsu.once('message'),
      near.send('I owe 2.50', { sign: true, signedReceipt: true }),
    ]);
    return { text: sent.text, evidence: [hex(sent.evidence), hex(received.evidence)] };
  },
  async close({ near, far }) {
    near.close();
    return { reason: await far.closed };
  },
  async keyRequest({ vehicle }) {
    const { id, status, key } = await vehicle.requestKey('V-68', 'rsu');
    return { id, status, key: hex(key) };
  },
  async broadcast({ vehicle, rsu }) {
    const [{ text }] = await Promise.all([rsu.once('broadcast'), vehicle.broadcast('Braking')]);
    return { text };
  },
};

/** Plays steps with the vectors' randomness, and gives the frames and result of each. */
export async function playSteps(pair, vectors, names = Object.keys(STEPS)) {
  const played = {};
  for (const name of names) {
    for (const side of ['vehicle', 'rsu'])
      pair[side].script.push(...Object.values(vectors.conversation[name].random[side]));
    const result = await STEPS[name](pair);
    played[name] = { frames: pair.frames.splice(0), result };
  }
  return played;
}

/** The whole conversation. */
export async function play(sakmp, vectors, options) {
  const pair = await startPair(sakmp, vectors, options);
  const played = await playSteps(pair, vectors);
  await Promise.all([pair.vehicle.close(), pair.rsu.close()]);
  return played;
}

/** What {@link play} must give. */
export function expectedPlay({ conversation }) {
  return Object.fromEntries(
    Object.entries(conversation).map(([name, { frames, result }]) => [name, { frames, result }]),
  );
}
