import {
  formatAddress,
  type Config,
  type HttpApp,
  type HttpConnection,
  type HttpServer,
} from '../../../sdk/index.ts';
import type { Question } from './question.ts';

type Binding = HttpServer['listeners'][number] & { readonly server: HttpServer };

/** The ports that a URL may mean. A config moves 80 and 443 where a router in front maps them. */
function portsOf({ scheme, port }: Question, config: Config): number[] {
  if (port !== undefined) return [port];
  const { http_port = 80, https_port = 443 } = Object(config.json).apps?.http ?? {};
  const [plain, secure] = [
    [80, http_port],
    [443, https_port],
  ];
  return scheme === 'http' ? plain : scheme === 'https' ? secure : [...secure, ...plain];
}

/** The listener that the request would reach, or why it would reach none. */
export function findBinding(
  question: Question,
  config: Config,
  app: HttpApp | undefined,
): Binding | string {
  const bindings = [...(app?.servers.values() ?? [])].flatMap((server) =>
    server.listeners.map((listener) => ({ ...listener, server })),
  );
  const ports = portsOf(question, config);
  const onPort = ports.flatMap((port) => bindings.filter(({ address }) => address.port === port));
  const binding = onPort.find(({ address }) => address.host === question.hostname) ?? onPort[0];
  if (!binding) {
    const addresses = bindings.map(({ address }) => formatAddress(address)).join(', ');
    return `Nothing listens on port ${ports[0]}. The config listens on ${addresses || 'no address'}.`;
  }
  const scheme = binding.secure ? 'https' : 'http';
  if ((question.scheme ?? scheme) === scheme) return binding;
  return `Port ${binding.address.port} speaks ${scheme}, not ${question.scheme}, so no route is reached.`;
}

/** A connection as a current client would make it. */
export function connectionTo({ address, secure }: Binding, question: Question): HttpConnection {
  const tls = {
    serverName: question.hostname,
    version: 'tls1.3',
    cipherSuite: 'TLS_AES_128_GCM_SHA256',
    cipherSuiteId: 0x1301,
    alpn: 'http/1.1',
    resumed: false,
  };
  const local = { localAddress: address.host || '127.0.0.1', localPort: address.port };
  return { remoteAddress: question.remote, remotePort: 49_152, ...local, ...(secure && { tls }) };
}
