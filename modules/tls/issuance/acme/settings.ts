import type { KeyObject } from 'node:crypto';
import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import { storageSegment, type ConfigPath, type Context } from '../../../../sdk/index.ts';
import { isPublicName, isTailscaleName } from '../../names.ts';
import { readKey } from '../../x509/pem.ts';
import { zeroSslBinding } from '../zerossl/binding.ts';
import type { AccountSettings } from './accounts.ts';
import { algorithmOf } from './protocol/jws.ts';
import type { AcmeConfig } from './schema.ts';

const LETS_ENCRYPT = 'https://acme-v02.api.letsencrypt.org/directory';
const LETS_ENCRYPT_STAGING = 'https://acme-staging-v02.api.letsencrypt.org/directory';
const ZEROSSL_HOST = 'acme.zerossl.com';
/** The public CAs that are known, and whether each certifies IP addresses. */
const PUBLIC_CAS = {
  '.api.letsencrypt.org': true,
  '.api.pki.goog': true,
  '.test-api.pki.goog': true,
  'acme.ssl.com': false,
  [ZEROSSL_HOST]: false,
};

/** A CA, and the account to use there. */
export interface CaSettings extends AccountSettings {
  readonly url: URL;
}

export const isOnOwnNetwork = ({ hostname }: URL) =>
  !isPublicName(hostname.replace(/^\[|\]$/g, ''));

/** Whether it is worth asking a CA for a name. Only of well-known public CAs is that known. */
export function wouldCertify({ hostname }: URL, name: string): boolean {
  const takesAddresses = Object.entries(PUBLIC_CAS).find(([suffix]) =>
    hostname.endsWith(suffix),
  )?.[1];
  if (takesAddresses === undefined) return true;
  return isPublicName(name) && !isTailscaleName(name) && (takesAddresses || !isIP(name));
}

/** The text of an option with its placeholders filled in, none of which may be empty. */
function expand(ctx: Context, text: string | undefined, ...path: ConfigPath): string | undefined {
  if (!text) return undefined;
  const template = ctx.placeholders(text, { unknown: 'empty' });
  const empty = template.names.find((name) => !ctx.globals.placeholder(name));
  if (empty) throw ctx.error(`{${empty}} has no value`, ...path);
  return template();
}

function directoryOf(text: string, option: string, ctx: Context): URL {
  const url = URL.parse(text.includes('://') ? text : `https://${text}`);
  if (url?.protocol === 'https:' || (url?.protocol === 'http:' && isOnOwnNetwork(url))) return url;
  throw ctx.error(`"${text}" is not the HTTPS URL of a directory`, option);
}

/**
 * A CA's folder, and others that may hold its files. Caddy spells the name as the URL is written,
 * with a port such as 443, and with no host if there is no scheme; tsddy 0.1 spelled it as parsed.
 */
function foldersOf(text: string, url: URL) {
  const spell = (host: string, path: string) => {
    const joined = unescape(path)
      .replace(/[/\\]/g, '-')
      .replace(/^-+|-+$/g, '');
    return storageSegment(joined ? `${host}-${joined}` : host);
  };
  const [, scheme, host = '', path = ''] =
    /^(\w+:\/\/)?(?:[^/]*@)?([^/?#]*)([^?#]*)/.exec(text) ?? [];
  const storageKey = spell(host, path);
  const others = new Set([
    storageSegment(`${url.host}${url.pathname}`.replaceAll('/', '-').replace(/-+$/, '')),
    ...(scheme ? [] : [spell('', host + path)]),
  ]);
  others.delete(storageKey);
  return { storageKey, formerStorageKeys: [...others] };
}

function accountKeyOf(pem: string, ctx: Context): KeyObject {
  try {
    const key = readKey(pem);
    if (algorithmOf(key)) return key;
  } catch {
    // The error below says it, and quotes nothing of the key.
  }
  throw ctx.error('this is not an RSA, ECDSA or Ed25519 private key in PEM', 'account_key');
}

/** The CA of a config, and the one to rehearse with if it has one. */
export function caSettingsOf(
  config: AcmeConfig,
  ctx: Context,
): { main: CaSettings; rehearsal?: CaSettings } {
  const email = expand(ctx, config.email, 'email');
  const pem = expand(ctx, config.account_key, 'account_key');
  const key = pem ? accountKeyOf(pem, ctx) : undefined;
  const keyId = expand(ctx, config.external_account?.key_id, 'external_account', 'key_id');
  const macKey = expand(ctx, config.external_account?.mac_key, 'external_account', 'mac_key');
  if (config.external_account && !(keyId && /^[\w+/-]+=*$/.test(macKey ?? ''))) {
    throw ctx.error('a binding needs a key_id, and a mac_key in base64url', 'external_account');
  }
  function settingsFor(text: string, option: string): CaSettings {
    const url = directoryOf(text, option, ctx);
    const settings = { url, ...foldersOf(text, url), email, key };
    if (keyId && macKey) return { ...settings, binding: async () => ({ keyId, macKey }) };
    return url.hostname === ZEROSSL_HOST
      ? { ...settings, binding: (signal) => zeroSslBinding(email, signal) }
      : settings;
  }
  const ca = expand(ctx, config.ca, 'ca') ?? LETS_ENCRYPT;
  const testCa =
    expand(ctx, config.test_ca, 'test_ca') ?? (ca === LETS_ENCRYPT ? LETS_ENCRYPT_STAGING : ca);
  return {
    main: settingsFor(ca, 'ca'),
    rehearsal: testCa === ca ? undefined : settingsFor(testCa, 'test_ca'),
  };
}
