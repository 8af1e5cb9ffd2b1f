import type { ConnectionOptions } from 'node:tls';
import { callbackify } from 'node:util';
import { Client, Pool } from 'pg';
import { clientContext, dial } from 'tsddy/sdk/net';
import { passwordIn } from './password-file.ts';
import type { Endpoint, Settings, TlsSettings } from './settings.ts';

/** Pools come and go with outages, and reading the system's roots takes a while. */
const tlsOptions = new WeakMap<TlsSettings, ConnectionOptions>();

function tlsOptionsOf({ verifies, ca, cert, key }: TlsSettings): ConnectionOptions {
  return {
    secureContext: clientContext({ ca: verifies === 'nothing' ? [] : ca, cert, key }),
    rejectUnauthorized: verifies !== 'nothing',
    ...(verifies === 'chain' && { checkServerIdentity: () => undefined }),
  };
}

/** Connections to one server, made when they are needed. */
export function createPool({ host, port, tls }: Endpoint, settings: Settings): Pool {
  const { startup, connectTimeout: timeout } = settings;
  const address = host.startsWith('/')
    ? { network: 'unix', host: `${host}/.s.PGSQL.${port}`, port: 0 }
    : { network: 'tcp', host, port };
  const { database = '', user = '' } = startup;
  const login = [address.network === 'unix' ? 'localhost' : host, String(port), database, user];

  class DialledClient extends Client {
    /** On its own, the library tells the server only the few run-time parameters that it knows. */
    getStartupConf = () => startup;

    /** The library insists on connecting the socket, so it gets one that only pretends to. */
    async open(): Promise<void> {
      const socket = await dial(address, { timeout });
      const connect = () => process.nextTick(() => socket.emit('connect'));
      Object.assign(this.connection, { stream: Object.assign(socket, { connect }) });
      await super.connect().catch((error: unknown) => {
        socket.destroy();
        throw error;
      });
    }
  }
  // The pool calls `connect` with a callback, which is one of several forms that the types list.
  Object.assign(DialledClient.prototype, { connect: callbackify(DialledClient.prototype.open) });

  return new Pool({
    Client: DialledClient,
    host,
    port,
    user,
    database,
    password: settings.password ?? (() => passwordIn(settings.passwordFile, login)),
    ssl: tls ? tlsOptions.getOrInsertComputed(tls, tlsOptionsOf) : false,
    sslnegotiation: tls?.negotiation ?? 'postgres',
    enableChannelBinding: Boolean(tls) && settings.bindsChannel,
    max: 4,
    query_timeout: settings.queryTimeout,
    connectionTimeoutMillis: timeout,
  });
}
