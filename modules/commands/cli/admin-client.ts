import type { IncomingMessage, RequestOptions } from 'node:http';
import { text } from 'node:stream/consumers';
import {
  ConfigError,
  defaultAdminAddress,
  joinHostPort,
  messageOf,
  parseAddress,
  type AdminCall,
  type Config,
  type Context,
} from '../../../sdk/index.ts';

/** Where a server that runs this config has its admin API. */
export function adminAddressOf(config: Config | undefined, ctx: Context): string {
  const listen: unknown = Object(config?.json).admin?.listen;
  return (typeof listen === 'string' && ctx.placeholders(listen)()) || defaultAdminAddress();
}

function destination(address: string): { to: RequestOptions; authority: string } {
  const { network, host, port } = parseAddress(address.replace(/^http:\/\//, ''), { port: 2019 });
  if (network === 'unix') {
    return { to: { socketPath: host.replace(/^@/, '\0') }, authority: '127.0.0.1' };
  }
  if (!network.startsWith('tcp')) {
    throw new ConfigError(`cannot connect to ${address}`, { hint: 'pass --address' });
  }
  const name = host || 'localhost';
  return { to: { host: name, port }, authority: joinHostPort(name, port) };
}

function refusal({ statusCode, headers }: IncomingMessage, body: string): ConfigError {
  const prefix = `the admin API answered ${statusCode}`;
  try {
    const written = headers['tsddy-config-path'];
    const path = typeof written === 'string' ? JSON.parse(decodeURIComponent(written)) : undefined;
    const message = String(JSON.parse(body).error ?? body);
    // The server's places are in the JSON that it got. The caller finds the real one from the path.
    const reason = path ? message.replace(/^body:\d+: |\n {2}.*/gs, '') : message;
    return new ConfigError(`${prefix}: ${reason}`, { path });
  } catch {
    return new ConfigError(`${prefix}: ${body.trim()}`);
  }
}

/** The body of the answer. A refused config throws with the `path` of the value at fault. */
export async function callAdmin(address: string, call: AdminCall): Promise<string> {
  const { request } = await import('node:http');
  const { to, authority } = destination(address);
  const send = (more?: object) =>
    new Promise<IncomingMessage>((resolve, reject) => {
      const type = call.json !== undefined && { 'Content-Type': 'application/json' };
      const headers = { Host: authority, ...type, ...more, ...call.headers };
      request({ ...to, method: call.method, path: call.path, headers, agent: false }, resolve)
        .on('error', (cause) => {
          const message = `cannot reach the admin API at ${address}: ${messageOf(cause)}`;
          reject(new ConfigError(message, { hint: 'is the server running there?', cause }));
        })
        .end(JSON.stringify(call.json));
    });
  let response = await send();
  // An Origin is needed under `enforce_origin`, and can only get in the way otherwise.
  if (response.statusCode === 403) {
    response.destroy();
    response = await send({ Origin: `http://${authority}` });
  }
  const body = await text(response);
  if ((response.statusCode ?? 500) >= 300) throw refusal(response, body);
  return body;
}
