import { DurableObject } from 'cloudflare:workers';

// The baseline of `registry` and `fanout`. It runs on the RTA's own wrangler.toml, and checks, signs and logs nothing.

/** Holds hibernating sockets. */
export class Hub extends DurableObject {
  #isFresh = true;

  fetch() {
    const [client, server] = Object.values(new WebSocketPair());
    this.ctx.acceptWebSocket(server);
    const latest = this.ctx.storage.kv.get('latest');
    if (latest) server.send(latest);
    this.#isFresh = false;
    return new Response(null, { status: 101, webSocket: client });
  }

  /** Tells whether this call woke the object. With `keep`, sockets that connect later get the message too. */
  broadcast(message, keep) {
    if (keep) this.ctx.storage.kv.put('latest', message);
    for (const socket of this.ctx.getWebSockets()) {
      if (socket.readyState === WebSocket.OPEN) socket.send(message);
    }
    const woke = this.#isFresh;
    this.#isFresh = false;
    return woke;
  }

  webSocketClose() {}
}

/** wrangler.toml binds it. */
export class Sequencer extends DurableObject {}

const TABLES = `create table if not exists vehicles (id integer primary key, key text unique, vin text, plate text);
  create index if not exists by_vin on vehicles (vin);
  create index if not exists by_plate on vehicles (plate);
  create table if not exists messages (id integer primary key, body blob)`;
const ROWS = '(key, vin, plate) select value ->> 0, value ->> 1, value ->> 2 from json_each(?)';

export default {
  async fetch(request, { DB, HUB, HUBS }) {
    const [, route, argument] = new URL(request.url).pathname.split('/');
    if (route === 'feed') return HUB.getByName(String(argument % HUBS)).fetch(request);
    if (route === 'insert') {
      const statement = DB.prepare(`insert into vehicles ${ROWS}`).bind(await request.text());
      return Response.json((await statement.run()).meta.changes);
    }
    if (route === 'broadcast') {
      const message = await request.arrayBuffer();
      await DB.prepare('insert into messages (body) values (?)').bind(message).run();
      const hubs = Array.from({ length: Number(HUBS) }, (_, name) => HUB.getByName(String(name)));
      const woke = await Promise.all(hubs.map((hub) => hub.broadcast(message, argument === 'keep')));
      return Response.json(woke.every(Boolean));
    }
    return Response.json(await DB.exec(TABLES));
  },
};
