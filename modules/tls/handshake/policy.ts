import type { SecureVersion } from 'node:tls';
import {
  tlsCiphers,
  tlsCurves,
  type ConfigPath,
  type Context,
  type HandshakeMatcher,
  type TlsConnectionPolicy,
} from '../../../sdk/index.ts';
import { KEY_ALGORITHMS, type Selection } from '../certificates/selection.ts';
import type { Preferences } from '../finder.ts';
import { normalizeName } from '../names.ts';
import { ClientAuth } from './client-auth.ts';

const VERSIONS = { 'tls1.2': 'TLSv1.2', 'tls1.3': 'TLSv1.3' } as const;

/** What a handshake negotiates, as options of `node:tls`. */
export interface Settings {
  readonly minVersion: SecureVersion;
  readonly maxVersion: SecureVersion;
  readonly ciphers: string;
  readonly ecdhCurve: string;
  readonly ALPNProtocols: string[];
  readonly secretsFile?: string;
}

/** A compiled connection policy. The keys are equal where what they stand for is. */
export interface ConnectionPolicy {
  /** The names that it is limited to. Its matchers check the rest. */
  readonly names: readonly string[] | undefined;
  readonly matchers: readonly HandshakeMatcher[];
  readonly drop: boolean;
  readonly settings: Settings;
  readonly settingsKey: string;
  readonly preferences: Preferences;
  readonly preferencesKey: string;
  readonly clientAuth: ClientAuth | undefined;
}

export function settingsOf(config: TlsConnectionPolicy, alpn: readonly string[]): Settings {
  const { protocol_min: oldest = 'tls1.2', protocol_max: newest = 'tls1.3' } = config;
  if (oldest > newest) throw new Error(`protocol_min ${oldest} is above protocol_max ${newest}`);
  return {
    minVersion: VERSIONS[oldest],
    maxVersion: VERSIONS[newest],
    ciphers: tlsCiphers(config.cipher_suites),
    ecdhCurve: tlsCurves(config.curves),
    ALPNProtocols: (config.alpn?.length ? config.alpn : alpn).filter((each) => each !== 'h3'),
  };
}

function checkSelection({ serial_number: serials = [], public_key_algorithm: kind }: Selection) {
  const bad = serials.find((serial) => !/^\d+$/.test(String(serial)));
  if (bad !== undefined)
    throw new Error(`"${bad}" is not a serial number; write it in decimal, in quotes`);
  if (kind && !KEY_ALGORITHMS.has(String(kind).toLowerCase())) {
    throw new Error(`"${kind}" is not a public key algorithm; use rsa, ecdsa or ed25519`);
  }
}

export async function loadPolicy(
  ctx: Context,
  config: TlsConnectionPolicy,
  alpn: readonly string[],
  path: ConfigPath,
): Promise<ConnectionPolicy> {
  const expand = (text?: string) =>
    (text && ctx.placeholders(text, { unknown: 'empty' })()) || undefined;
  const name = (text?: string) => text && normalizeName(text);
  const { certificate_selection: selection, client_authentication: auth = {} } = config;
  if (config.handshake_context) throw new Error('handshake_context modules are not supported');
  if (selection) checkSelection(selection);
  const settings = {
    ...settingsOf(config, alpn),
    secretsFile: expand(config.insecure_secrets_log),
  };
  if (settings.secretsFile)
    ctx.warn('TLS secrets are logged, so this traffic can be decrypted', ...path);
  const preferences = {
    selection,
    defaultName: name(expand(config.default_sni)),
    fallbackName: name(expand(config.fallback_sni)),
  };
  const matchers = [...(await ctx.loadMap('tls.handshake_match', config.match)).values()];
  const byName = matchers.find((matcher) => matcher.names);
  return {
    names: byName?.names,
    matchers: matchers.filter((matcher) => matcher !== byName),
    drop: config.drop ?? false,
    settings,
    settingsKey: JSON.stringify(settings),
    preferences,
    preferencesKey: JSON.stringify(preferences),
    clientAuth: await ClientAuth.load(ctx, auth, [...path, 'client_authentication']),
  };
}
