// Clients that behave. Each does one thing, checks every byte of the answer, and throws if one is wrong.
import assert from 'node:assert/strict';
import { hash } from 'node:crypto';
import { once } from 'node:events';
import { gunzipSync } from 'node:zlib';
import { WebSocket } from 'ws';
import { connect, ENGINES } from '../support/engines.ts';
import { content, FILES } from './site.ts';

const SERVED = Object.fromEntries(
  Object.entries(FILES).map(([name, size]) => [name, content(size, name)]),
);

function expectBody({ status, headers, body }, wanted, wantedStatus = 200) {
  assert.equal(status, wantedStatus);
  const plain = headers['content-encoding'] ? gunzipSync(body) : body;
  assert(plain.equals(wanted), 'the body differs');
}

const GZIP = { headers: { 'Accept-Encoding': 'gzip' } };

/** By name: milliseconds between two turns, whether its time counts for the p99, and one turn. */
const OVER_HTTP = {
  file: [
    20,
    true,
    async (client) => expectBody(await client.send('/small.txt'), SERVED['/small.txt']),
  ],
  'compressed file': [
    100,
    true,
    async (client) => expectBody(await client.send('/page.txt', GZIP), SERVED['/page.txt']),
  ],
  download: [
    1000,
    false,
    async (client) => expectBody(await client.send('/large.txt'), SERVED['/large.txt']),
  ],
  range: [
    100,
    true,
    async (client, turn) => {
      const from = (turn * 7919) % 2_900_000;
      const reply = await client.send('/large.txt', {
        headers: { Range: `bytes=${from}-${from + 49_999}` },
      });
      expectBody(reply, SERVED['/large.txt'].subarray(from, from + 50_000), 206);
    },
  ],
  proxied: [
    20,
    true,
    async (client, turn) => {
      const size = (turn * 977) % 20_000;
      expectBody(
        await client.send(`/app/?size=${size}&seed=${turn}`, turn % 2 ? GZIP : {}),
        content(size, turn),
      );
    },
  ],
  upload: [
    200,
    false,
    async (client, turn) => {
      const body = content((turn * 104_729) % 1_000_000, turn);
      expectBody(
        await client.send('/app/digest', { method: 'POST', body }),
        Buffer.from(hash('sha1', body)),
      );
    },
  ],
  events: [
    0,
    false,
    async (client) => {
      const wanted = Array.from({ length: 100 }, (_, i) => `data: ${i + 1}\n\n`).join('');
      expectBody(await client.send('/app/events?size=100'), Buffer.from(wanted));
    },
  ],
  abort: [
    100,
    false,
    async (client, turn) => {
      const { end, head, cancel } = client.open(turn % 2 ? '/large.txt' : '/app/events?size=1000');
      end();
      const { status, stream } = await head;
      assert.equal(status, 200);
      await once(
        stream.on('error', () => {}),
        'data',
      );
      cancel();
    },
  ],
};

async function converse(port, turn) {
  const socket = new WebSocket(`wss://127.0.0.1:${port}/app/socket`, { rejectUnauthorized: false });
  try {
    await once(socket, 'open');
    for (let step = 0; step < 100; step++) {
      const message = content(1 + ((step * 1009) % 30_000), turn + step);
      socket.send(message);
      const [echo] = await once(socket, 'message');
      assert(echo.equals(message), 'the message differs');
      await new Promise((resolve) => setTimeout(resolve, 20));
    }
  } finally {
    socket.close();
  }
}

/** All good clients. Disposing of `stack` closes their connections, which must last until then. */
export async function goodClients(port, stack) {
  const clients = [
    { name: 'WebSocket', pause: 0, isTimed: false, turn: (turn) => converse(port, turn) },
  ];
  for (const engine of ENGINES.filter(({ secure }) => secure)) {
    const shared = stack.use(await connect(engine, port));
    for (const [name, [pause, isTimed, act]] of Object.entries(OVER_HTTP)) {
      clients.push({
        name: `${name}, ${engine.name}`,
        pause,
        isTimed,
        turn: (turn) => act(shared, turn),
      });
    }
    async function visit() {
      using fresh = await connect(engine, port);
      await OVER_HTTP.file[2](fresh);
    }
    clients.push({
      name: `new connection, ${engine.name}`,
      pause: 100,
      isTimed: true,
      turn: visit,
    });
  }
  return clients;
}
