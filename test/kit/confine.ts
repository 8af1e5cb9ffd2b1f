import type { Config, Host } from '../../sdk/index.ts';
import type { Scratch } from './scratch.ts';

type Issuer = {
  module: string;
  ca?: string;
  api_url?: string;
  challenges?: { bind_host?: string };
};

const LOOPBACK_URL = /^(\w+:\/\/)?(localhost|127\.[\d.]+|\[::1\])([:/]|$)/;

function keepOnLoopback(issuer: Issuer): void {
  if (issuer.module !== 'acme' && issuer.module !== 'zerossl') return;
  const address = issuer.module === 'acme' ? 'ca' : 'api_url';
  if (!LOOPBACK_URL.test(issuer[address] ?? '')) {
    throw new Error(
      `a test server must not order from a public CA: give the ${issuer.module} issuer a "${address}" on loopback`,
    );
  }
  if (issuer.module === 'acme') (issuer.challenges ??= {}).bind_host ??= '127.0.0.1';
}

/** Has the local CA issue whatever the config names no issuer for, so that no public CA is asked. */
function issueLocally(automation: {
  policies?: { subjects?: string[]; issuers?: Issuer[] }[];
}): void {
  const policies = (automation.policies ??= []);
  if (policies.every(({ subjects }) => subjects?.length)) policies.push({});
  for (const policy of policies) {
    if (!policy.issuers?.length) policy.issuers = [{ module: 'internal' }];
    policy.issuers.forEach(keepOnLoopback);
  }
}

/** Keeps a config off the standard ports, off every interface but loopback, and off public CAs. */
export async function confine({ json }: Config, scratch: Scratch, host: Host): Promise<void> {
  const root = Object(json);
  if (host.modules.has('admin') && !root.admin?.listen)
    root.admin = { ...root.admin, disabled: true };
  const http = root.apps?.http;
  // Any app can load the tls app and have names managed, so this is for every config.
  issueLocally((((root.apps ??= {}).tls ??= {}).automation ??= {}));
  if (!http) return;
  const moved = new Map<string, number>();
  if (!http.http_port) moved.set('80', (http.http_port = await scratch.port('PORT_HTTP')));
  if (!http.https_port) moved.set('443', (http.https_port = await scratch.port('PORT_HTTPS')));
  for (const server of Object.values<{ listen?: string[] }>(http.servers ?? {})) {
    server.listen &&= server.listen.map((address) =>
      address
        .replace(/^:/, '127.0.0.1:')
        .replace(/(?<=:)\d+$/, (port) => String(moved.get(port) ?? port)),
    );
  }
}
