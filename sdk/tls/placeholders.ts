import { createHash, type X509Certificate } from 'node:crypto';
import type { TlsConnectionInfo } from './app.ts';

const sha256 = (bytes: Uint8Array) => createHash('sha256').update(bytes).digest('hex');

/** Node lists a name's parts one a line, widest first; RFC 2253 joins them, narrowest first. */
const distinguishedName = (lines: string | undefined) =>
  (lines ?? '').split('\n').reverse().join(',');

const serialOf = (certificate: X509Certificate): string =>
  BigInt(`0x${certificate.serialNumber.replace('-', '')}`).toString();

/** The key itself, without the wrapping that names its algorithm. */
function publicKeyOf({ publicKey }: X509Certificate): Buffer {
  if (publicKey.asymmetricKeyType === 'rsa')
    return publicKey.export({ type: 'pkcs1', format: 'der' });
  const { x = '', y } = publicKey.export({ format: 'jwk' });
  const parts = y === undefined ? [x] : ['BA', x, y];
  return Buffer.concat(parts.map((part) => Buffer.from(part, 'base64url')));
}

const SAN_LABELS = new Map([
  ['dns_names', 'DNS'],
  ['emails', 'email'],
  ['ips', 'IP Address'],
  ['uris', 'URI'],
]);

function alternativeNames(certificate: X509Certificate, name: string): unknown {
  const [, kind = '', index] = /^san\.(\w+)(?:\.(\d+))?$/.exec(name) ?? [];
  const label = SAN_LABELS.get(kind);
  if (!label) return undefined;
  // Node writes a value as a JSON string if it could be mistaken for more than one entry.
  const entries = (certificate.subjectAltName ?? '').matchAll(
    /([^:, ][^:]*):("(?:\\.|[^"\\])*"|[^,]*)/g,
  );
  const values = [...entries]
    .filter((entry) => entry[1] === label)
    .map(([, , value = '']): string => (value.startsWith('"') ? JSON.parse(value) : value));
  return index === undefined ? values : values[Number(index)];
}

const CLIENT = new Map<string, (certificate: X509Certificate) => string>([
  ['fingerprint', ({ raw }) => sha256(raw)],
  ['public_key', (certificate) => publicKeyOf(certificate).toString('hex')],
  ['public_key_sha256', (certificate) => sha256(publicKeyOf(certificate))],
  ['issuer', ({ issuer }) => distinguishedName(issuer)],
  ['subject', ({ subject }) => distinguishedName(subject)],
  ['serial', serialOf],
  ['certificate_pem', (certificate) => certificate.toString()],
  ['certificate_der_base64', ({ raw }) => raw.toString('base64')],
]);

const HANDSHAKE = new Map<string, (tls: TlsConnectionInfo) => unknown>([
  ['version', (tls) => tls.version],
  ['cipher_suite', (tls) => tls.cipherSuite],
  ['resumed', (tls) => tls.resumed],
  ['proto', (tls) => tls.alpn],
  ['proto_mutual', () => true],
  ['server_name', (tls) => tls.serverName],
  ['ech', () => false],
]);

/**
 * What follows `tls.` in placeholders such as `{http.request.tls.client.subject}`. Without TLS or a
 * client certificate, the values are empty.
 */
export function tlsPlaceholder(tls: TlsConnectionInfo | undefined, name: string): unknown {
  if (!tls) return null;
  if (!name.startsWith('client.')) return HANDSHAKE.get(name)?.(tls);
  const certificate = tls.clientCertificate;
  if (!certificate) return null;
  const part = name.slice('client.'.length);
  return CLIENT.get(part)?.(certificate) ?? alternativeNames(certificate, part);
}
