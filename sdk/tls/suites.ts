import { didYouMean } from '../errors.ts';

/** By IANA name: the IANA number, and OpenSSL's name. The first nine are the default. */
const SUITES = new Map<string, readonly [number, string]>([
  ['TLS_AES_128_GCM_SHA256', [0x1301, 'TLS_AES_128_GCM_SHA256']],
  ['TLS_AES_256_GCM_SHA384', [0x1302, 'TLS_AES_256_GCM_SHA384']],
  ['TLS_CHACHA20_POLY1305_SHA256', [0x1303, 'TLS_CHACHA20_POLY1305_SHA256']],
  ['TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256', [0xc02b, 'ECDHE-ECDSA-AES128-GCM-SHA256']],
  ['TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256', [0xc02f, 'ECDHE-RSA-AES128-GCM-SHA256']],
  ['TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384', [0xc02c, 'ECDHE-ECDSA-AES256-GCM-SHA384']],
  ['TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384', [0xc030, 'ECDHE-RSA-AES256-GCM-SHA384']],
  ['TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256', [0xcca9, 'ECDHE-ECDSA-CHACHA20-POLY1305']],
  ['TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256', [0xcca8, 'ECDHE-RSA-CHACHA20-POLY1305']],
  ['TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA', [0xc009, 'ECDHE-ECDSA-AES128-SHA']],
  ['TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA', [0xc013, 'ECDHE-RSA-AES128-SHA']],
  ['TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA', [0xc00a, 'ECDHE-ECDSA-AES256-SHA']],
  ['TLS_ECDHE_RSA_WITH_AES_256_CBC_SHA', [0xc014, 'ECDHE-RSA-AES256-SHA']],
]);
const DEFAULT_SUITES = [...SUITES.keys()].slice(0, 9);

const CURVES = new Map([
  ['x25519mlkem768', 'X25519MLKEM768'],
  ['x25519', 'X25519'],
  ['secp256r1', 'P-256'],
  ['secp384r1', 'P-384'],
  ['secp521r1', 'P-521'],
]);

function lookUp<T>(table: ReadonlyMap<string, T>, name: string, what: string): T {
  const found = table.get(name);
  if (found !== undefined) return found;
  const hint = didYouMean(name, table.keys()) ?? `use ${[...table.keys()].join(', ')}`;
  throw new Error(`"${name}" is not a supported ${what}; ${hint}`);
}

/**
 * The `ciphers` option of `node:tls` for these IANA names, or for none the default. As in Caddy,
 * the suites of TLS 1.3 are always on. Throws for a name that is not supported.
 */
export function tlsCiphers(names: readonly string[] = []): string {
  const all = new Set(names.length ? [...DEFAULT_SUITES.slice(0, 3), ...names] : DEFAULT_SUITES);
  return [...all].map((name) => lookUp(SUITES, name, 'cipher suite')[1]).join(':');
}

/** The `ecdhCurve` option of `node:tls` for Caddy's names of curves, or for none the default. */
export function tlsCurves(names: readonly string[] = []): string {
  const all = new Set(names.length ? names : CURVES.keys());
  return [...all].map((name) => lookUp(CURVES, name, 'curve')).join(':');
}

/** The IANA number of a cipher suite by its IANA name; 0 for one that is not supported. */
export function tlsCipherSuiteId(name: string): number {
  return SUITES.get(name)?.[0] ?? 0;
}
