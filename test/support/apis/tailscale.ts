// A stand-in for the local API of tailscaled. Checked against tailscale/tailscale at de9ec7ee2:
// ipn/localapi/localapi.go (hosts, status), ipn/localapi/cert.go and feature/acme/cert.go.
import { Scratch } from '../../kit/scratch.ts';
import { backend } from '../backends.ts';
import { makeAuthority } from '../certificates.ts';
import { peer } from '../peer.ts';

/** Listens at `socket`, in a folder of its own. A test may change `state` at any time. */
export async function startTailscaled(domains) {
  await using stack = new AsyncDisposableStack();
  const socket = `${stack.use(await Scratch.create()).dir}/tailscaled.sock`;
  const authority = await makeAuthority('Tailnet CA');
  const state = { domains, permitsCertificates: true };
  const requests = [];

  async function answer({ host, origin, referer }, { pathname, searchParams }) {
    if (origin || referer || host !== 'local-tailscaled.sock')
      return [403, 'invalid localapi request\n'];
    if (pathname === '/localapi/v0/status') {
      const CertDomains = state.domains.length > 0 ? state.domains : null;
      return [200, JSON.stringify({ BackendState: 'Running', CertDomains })];
    }
    const name = /^\/localapi\/v0\/cert\/(.*)/.exec(pathname)?.[1];
    if (!name) return [404, '404 page not found\n'];
    if (!state.permitsCertificates) return [403, 'cert access denied\n'];
    if (!state.domains.includes(name)) return [500, `invalid domain "${name}"\n`];
    const { key, cert } = await authority.issue(name);
    const chain = cert + authority.cert;
    return [200, { pair: key + chain, key }[searchParams.get('type')] ?? chain];
  }

  const listener = async ({ url, headers }, response) => {
    requests.push(url);
    const [status, body] = await answer(headers, new URL(url, 'http://unused'));
    response.writeHead(status).end(body);
  };
  stack.use(await backend(listener, { path: socket }));
  return peer(stack, { socket, state, requests, root: authority.cert });
}
