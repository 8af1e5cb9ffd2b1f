import { once } from 'node:events';
import http from 'node:http';
import type net from 'node:net';
import tls from 'node:tls';
import {
  joinHostPort,
  messageOf,
  type Context,
  type TlsKeyPair,
} from '../../../../../sdk/index.ts';
import { dial } from '../../../../../sdk/net/index.ts';
import { ALPN_PROTOCOL } from '../protocol/resources.ts';

/** What an open challenge answers with, by the path of a request or the name in a handshake. */
export type Answer =
  | { readonly path: string; readonly body: string }
  | { readonly serverName: string; readonly pair: TlsKeyPair };

const IDLE_TIMEOUT = 10_000;
const MOST_CONNECTIONS = 256;

function httpServer(answers: ReadonlySet<Answer>): net.Server {
  return http.createServer((request, response) => {
    const answer = answers
      .values()
      .filter((each) => 'path' in each)
      .find(({ path }) => path === request.url);
    response
      .writeHead(answer ? 200 : 404, { 'content-type': 'text/plain', connection: 'close' })
      .end(answer?.body);
  });
}

function alpnServer(answers: ReadonlySet<Answer>): net.Server {
  function SNICallback(
    this: tls.TLSSocket,
    name: string,
    done: (error: Error | null) => void,
  ): void {
    const answer = answers
      .values()
      .filter((each) => 'pair' in each)
      .find(({ serverName }) => serverName === name.toLowerCase());
    // A context that is handed to `done` would lose the protocol after a HelloRetryRequest.
    if (answer) this.setKeyCert({ cert: answer.pair.chain, key: answer.pair.key });
    done(null);
  }
  return tls.createServer({ ALPNProtocols: [ALPN_PROTOCOL], SNICallback }, (socket) =>
    socket.on('error', () => undefined).end(),
  );
}

function isAnswered(host: string, port: number): Promise<boolean> {
  return dial({ network: 'tcp', host, port }, { timeout: 1000 }).then(
    (socket) => Boolean(socket.destroy()),
    () => false,
  );
}

/** One port, open while it has answers to give. */
class Listener {
  readonly answers = new Set<Answer>();
  readonly #sockets = new Set<net.Socket>();
  readonly #server: net.Server;
  readonly ready: Promise<void>;

  constructor(host: string, port: number, create: (answers: ReadonlySet<Answer>) => net.Server) {
    this.#server = create(this.answers).on('error', () => undefined);
    this.#server.maxConnections = MOST_CONNECTIONS;
    this.#server.on('connection', (socket) => {
      this.#sockets.add(socket);
      socket
        .setTimeout(IDLE_TIMEOUT, () => socket.destroy())
        .on('close', () => this.#sockets.delete(socket));
    });
    this.ready = this.#listen(host, port);
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  async #listen(host: string, port: number): Promise<void> {
    try {
      await once(this.#server.listen({ host: host || undefined, port }), 'listening');
    } catch (cause) {
      // Whoever has the port is taken to be this server, or a proxy that leads to it.
      if (Object(cause).code === 'EADDRINUSE' || (await isAnswered(host, port))) return;
      throw new Error(`cannot listen on ${joinHostPort(host, port)}: ${messageOf(cause)}`, {
        cause,
      });
    }
  }
}

/**
 * Makes a function that gives an answer on a port until `cleanup` is disposed of, unless something
 * listens there already. All issuers share the listeners.
 */
export function temporaryListeners(ctx: Context, host = '') {
  const listeners = ctx.pool('temporary challenge listeners', () => new Map<string, Listener>());
  return async (port: number, answer: Answer, cleanup: AsyncDisposableStack): Promise<void> => {
    const address = joinHostPort(host, port);
    const listener =
      listeners.get(address) ??
      new Listener(host, port, 'path' in answer ? httpServer : alpnServer);
    listeners.set(address, listener);
    listener.answers.add(answer);
    cleanup.defer(() => {
      listener.answers.delete(answer);
      if (listener.answers.size > 0) return;
      listeners.delete(address);
      listener.close();
    });
    await listener.ready;
  };
}
