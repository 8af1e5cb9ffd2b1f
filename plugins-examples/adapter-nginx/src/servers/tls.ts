// Certificates, for clients and towards back ends.
import path from 'node:path';
import type { ModuleConfig } from 'tsddy/sdk';
import type { Conversion } from '../conversion.ts';
import { literal } from '../json/routes.ts';
import { template, type Place } from '../json/variables.ts';
import type { Scope } from '../scope.ts';
import { refuse, type Directive } from '../syntax/directive.ts';
import { configFolder } from '../syntax/includes.ts';
import type { Endpoint } from './listen.ts';
import { serverNames } from './names.ts';

function fileOf(at: Directive, conversion: Conversion): string {
  const [name = ''] = at.args;
  if (/\$|^(data|engine):/.test(name)) throw refuse(at, `"${at.name}" must name a plain file`);
  return literal(path.resolve(configFolder(conversion.http.source.file), name));
}

function certificatesOf(scope: Scope, conversion: Conversion) {
  const keys = scope.all('ssl_certificate_key');
  return scope.all('ssl_certificate').map((at, index) => {
    const key = keys[index];
    if (!key) throw refuse(at, 'this certificate has no "ssl_certificate_key"');
    const certificate = fileOf(at, conversion);
    return conversion.from(at, { certificate, key: fileOf(key, conversion), tags: [certificate] });
  });
}

export function loadedCertificates(servers: readonly Scope[], conversion: Conversion) {
  const all = servers.flatMap((scope) => certificatesOf(scope, conversion));
  return [...new Map(all.map((each) => [each.certificate, each])).values()];
}

function versions(scope: Scope, conversion: Conversion): ModuleConfig {
  const at = scope.one('ssl_protocols');
  if (!at) return {};
  const allowed = ['1.2', '1.3'].filter((version) => at.args.includes(`TLSv${version}`));
  if (allowed.length === 0) throw refuse(at, 'only TLSv1.2 and TLSv1.3 are supported');
  if (allowed.length < at.args.length) conversion.warn(at, 'versions before TLSv1.2 are left out');
  return { protocol_min: `tls${allowed[0]}`, protocol_max: `tls${allowed.at(-1)}` };
}

/** Each server's own certificates for its names, and the default server's for all others. */
export function connectionPolicies(endpoint: Endpoint, where: ModuleConfig): ModuleConfig[] {
  const { fallback, sites, at } = endpoint;
  const { conversion } = fallback;
  const tagsOf = (scope: Scope) => certificatesOf(scope, conversion).flatMap(({ tags }) => tags);
  if (tagsOf(fallback.scope).length === 0) {
    throw refuse(at, 'the default server of this ssl address has no "ssl_certificate"');
  }
  const policy = (scope: Scope, match: ModuleConfig) => {
    const own = tagsOf(scope);
    return conversion.from(scope.directive, {
      match: { ...match, ...where },
      certificate_selection: { any_tag: own.length > 0 ? own : tagsOf(fallback.scope) },
      ...versions(scope, conversion),
    });
  };
  const named = serverNames(sites, conversion)
    .filter(({ name }) => name !== '')
    .map(({ server, name, pattern }) =>
      policy(server.scope, pattern ? { sni_regexp: { pattern } } : { sni: [name] }),
    );
  return [...named, policy(fallback.scope, {})];
}

/** As in nginx, a back end's certificate is checked only if the config asks for that. */
export function upstreamTls(place: Place): ModuleConfig {
  const { site, scope } = place;
  const file = (name: string) => {
    const at = scope.one(name);
    return at && fileOf(at, site.conversion);
  };
  const [roots, name] = [file('proxy_ssl_trusted_certificate'), scope.value('proxy_ssl_name')];
  const options = {
    insecure_skip_verify: !scope.isOn('proxy_ssl_verify'),
    ca: roots && { provider: 'file', pem_files: [roots] },
    server_name: name && template(name, place),
    client_certificate_file: file('proxy_ssl_certificate'),
    client_certificate_key_file: file('proxy_ssl_certificate_key'),
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value));
}
