import { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { HttpError, type Context, type TlsIdentity } from '../../../sdk/index.ts';
import type { AdminConfig, Permission } from '../schema.ts';
import { listenAddress } from './address.ts';
import type { EndpointPlan } from './endpoint.ts';
import type { Router } from './router.ts';

const LONGEST_CHAIN = 8;

type RemoteConfig = NonNullable<AdminConfig['remote']>;

const isIssuedBy = (certificate: X509Certificate, issuer: X509Certificate) =>
  issuer.ca && certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey);

/** The client chose the rest of its chain, so each link counts only if its signature holds. */
function vouchesFor(listed: X509Certificate, client: X509Certificate): boolean {
  if (listed.publicKey.equals(client.publicKey)) return true;
  for (let link = client, length = 1; length < LONGEST_CHAIN; length++) {
    if (isIssuedBy(link, listed)) return true;
    const issuer = link.issuerCertificate;
    if (!issuer || !isIssuedBy(link, issuer)) break;
    link = issuer;
  }
  return false;
}

const isAtOrBelow = (path: string, allowed: string) =>
  `${path}/`.startsWith(allowed.endsWith('/') ? allowed : `${allowed}/`);

function checkPermissions(permissions: readonly Permission[], method: string, path: string): void {
  for (const { methods, paths } of permissions) {
    if (methods && !methods.includes(method)) {
      throw new HttpError(403, `this client may not use the method ${method}`);
    }
    if (paths && !paths.some((allowed) => isAtOrBelow(path, allowed))) {
      throw new HttpError(403, `this client may not access ${path}`);
    }
  }
}

function accessList({ access_control = [] }: RemoteConfig, ctx: Context) {
  return access_control.flatMap(({ public_keys = [], permissions = [] }, i) =>
    public_keys.map((encoded, j) => {
      try {
        return { listed: new X509Certificate(Buffer.from(encoded, 'base64')), permissions };
      } catch {
        const path = ['remote', 'access_control', i, 'public_keys', j];
        throw ctx.error('this is not a certificate as base64 of its DER', ...path);
      }
    }),
  );
}

/** The certificate that each connection showed. Connections outlive the config that accepted them. */
const clients = new WeakMap<Socket, X509Certificate | undefined>();

/** The endpoint that knows its clients by their certificates. */
export async function remoteEndpoint(
  config: RemoteConfig,
  identity: TlsIdentity | undefined,
  router: Router,
  ctx: Context,
): Promise<EndpointPlan> {
  if (!identity) throw ctx.error('the remote endpoint needs "identity" with identifiers', 'remote');
  const list = accessList(config, ctx);
  const trusted_ca_certs = list.map(({ listed }) => listed.raw.toString('base64'));
  const client_authentication = {
    mode: 'require_and_verify',
    ca: { provider: 'inline', trusted_ca_certs },
  } as const;
  const tls = await ctx.app('tls');
  const options = { alpn: ['http/1.1'], identity };
  const acceptor =
    list.length > 0 && (await tls.acceptor([{ client_authentication }], options, ctx));
  if (!acceptor) ctx.warn('no client is listed in access_control, so none can connect', 'remote');

  return {
    address: listenAddress(config.listen, ':2021', ctx, 'remote', 'listen'),
    async open(socket) {
      if (!acceptor) return void socket.destroy();
      const { remoteAddress = '', remotePort = 0, localAddress = '', localPort = 0 } = socket;
      const ends = { remoteAddress, remotePort, localAddress, localPort };
      const secure = await acceptor.accept({ socket, ...ends });
      if (secure) clients.set(secure.socket, secure.tls.clientCertificate);
      return secure?.socket;
    },
    answerFor: () =>
      router.behind(({ socket, method = '' }) => {
        const client = clients.get(socket);
        const access = client && list.find(({ listed }) => vouchesFor(listed, client));
        if (!access) throw new HttpError(401, "this client's certificate is not listed");
        return (path) => checkPermissions(access.permissions, method, path);
      }),
  };
}
