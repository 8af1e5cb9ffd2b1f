import { statSync } from 'node:fs';
import net from 'node:net';
import {
  ConfigError,
  defaultAdminAddress,
  joinHostPort,
  messageOf,
  parseAddress,
  type AdminCall,
  type AdminFlags,
  type Config,
  type Context,
} from '../../../sdk/index.ts';
import { httpClient, NetworkError, RequestError, type HttpAnswer } from '../../../sdk/net/index.ts';

/** Where builder/packaging/tsddy.service has the admin API listen. */
const SERVICE_SOCKET = '/run/tsddy/admin.sock';

function serviceIsRunning(): boolean {
  try {
    return statSync(SERVICE_SOCKET).isSocket();
  } catch (error) {
    // systemd removes the folder when the service ends, and others may not look into it.
    return Object(error).code === 'EACCES';
  }
}

const defaultPortIsOpen = () =>
  new Promise<boolean>((resolve) => {
    const socket = net.connect(2019, 'localhost', () => resolve(Boolean(socket.destroy())));
    socket.on('error', () => resolve(false));
  });

/**
 * A shell lacks the variable by which our systemd unit moves the admin API. This sets it, unless a
 * server has the usual port, so that a config is also adapted as the service would adapt it.
 */
export async function findService({ address }: AdminFlags, { log }: Context): Promise<void> {
  if (address || process.env.TSDDY_ADMIN || process.env.CADDY_ADMIN || !serviceIsRunning()) return;
  const socket = `unix/${SERVICE_SOCKET}`;
  if (!(await defaultPortIsOpen())) process.env.TSDDY_ADMIN = socket;
  else log.warn(`localhost:2019 is the default; to reach the service, add --address ${socket}`);
}

/** Where a server that runs this config has its admin API. */
export function adminAddressOf(config: Config | undefined, ctx: Context): string {
  const listen: unknown = Object(config?.json).admin?.listen;
  return (typeof listen === 'string' && ctx.placeholders(listen)()) || defaultAdminAddress();
}

function destination(address: string): { socketPath?: string; authority: string } {
  const { network, host, port } = parseAddress(address.replace(/^http:\/\//, ''), { port: 2019 });
  if (network === 'unix') return { socketPath: host, authority: '127.0.0.1' };
  if (!network.startsWith('tcp')) {
    throw new ConfigError(`cannot connect to ${address}`, { hint: 'pass --address' });
  }
  return { authority: joinHostPort(host || 'localhost', port) };
}

function refusal({ status, headers, text: body }: HttpAnswer): ConfigError {
  const prefix = `the admin API answered ${status}`;
  try {
    const written = headers['tsddy-config-path'];
    const path = written ? JSON.parse(decodeURIComponent(written)) : undefined;
    const message = String(JSON.parse(body).error ?? body);
    if (!path) return new ConfigError(`${prefix}: ${message}`);
    // The server's lines are those of the JSON that it got. The caller finds the real one from the path.
    const [first = '', ...rest] = message
      .replace(/^body:\d+: |\n {2}(\d+ \||also at body:).*/gm, '')
      .split(/\n(?=unknown module )/);
    const error = new ConfigError(`${prefix}: ${first.replace(/\n {2}.*/s, '')}`, { path });
    return Object.assign(error, { others: rest.map((text) => new ConfigError(text)) });
  } catch {
    return new ConfigError(`${prefix}: ${body.trim()}`);
  }
}

/** The body of the answer. A refused config throws with the `path` of the value at fault. */
export async function callAdmin(address: string, call: AdminCall): Promise<string> {
  const { socketPath, authority } = destination(address);
  // A large config may take long to load, and its owner is the one who asks.
  const client = httpClient({ socketPath, direct: true, timeout: 0, maxBytes: Infinity });
  const type = call.json !== undefined && { 'Content-Type': 'application/json' };
  const send = (more?: object) =>
    client
      .request(`http://${authority}${call.path}`, {
        method: call.method,
        headers: { Host: authority, ...type, ...more, ...call.headers },
        body: JSON.stringify(call.json),
      })
      .catch((cause: unknown) => {
        const reason = cause instanceof RequestError ? cause.reason : messageOf(cause);
        const isDenied = NetworkError.from(Object(cause).cause).code === 'EACCES';
        const hint = isDenied
          ? "run this as root or as the server's user"
          : 'is the server running there?';
        throw new ConfigError(`cannot reach the admin API at ${address}: ${reason}`, {
          hint,
          cause,
        });
      });
  let answer = await send();
  // An Origin is needed under `enforce_origin`, and can only get in the way otherwise.
  if (answer.status === 403) answer = await send({ Origin: `http://${authority}` });
  if (answer.status >= 300) throw refusal(answer);
  return answer.text;
}
