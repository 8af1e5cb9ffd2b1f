import { tlsCipherSuiteId, type ClientHello } from '../../../sdk/index.ts';
import type { ServedCertificate } from '../certificate.ts';

const TICKET_NAME_LENGTH = 16;

const suitesFor = (signature: string) =>
  [
    'AES_128_GCM_SHA256',
    'AES_256_GCM_SHA384',
    'CHACHA20_POLY1305_SHA256',
    'AES_128_CBC_SHA',
    'AES_256_CBC_SHA',
  ].map((cipher) => tlsCipherSuiteId(`TLS_ECDHE_${signature}_WITH_${cipher}`));

/** By kind of key: the signature schemes and the TLS 1.2 suites, of which a client needs one each. */
const NEEDS = new Map([
  ['ec', { schemes: [0x0403, 0x0503, 0x0603], suites: suitesFor('ECDSA') }],
  ['ed25519', { schemes: [0x0807], suites: suitesFor('ECDSA') }],
  ['rsa', { schemes: [0x0804, 0x0805, 0x0806, 0x0401, 0x0501, 0x0601], suites: suitesFor('RSA') }],
]);

const isTls13Suite = (suite: number) => suite >> 8 === 0x13;

/** The first certificate that the client can verify, or else the first. */
export function chooseCertificate(certificates: readonly ServedCertificate[], hello: ClientHello) {
  if (certificates.length < 2) return certificates[0];
  const usable = certificates.find(({ keyType = '' }) => {
    const needs = NEEDS.get(keyType);
    return (
      needs?.schemes.some((scheme) => hello.signatureSchemes.includes(scheme)) &&
      hello.cipherSuites.some((suite) => isTls13Suite(suite) || needs.suites.includes(suite))
    );
  });
  return usable ?? certificates[0];
}

/** A key and the tickets that it protects begin with the same name. */
export const ticketName = (bytes: Uint8Array | undefined): string =>
  bytes?.subarray(0, TICKET_NAME_LENGTH).toBase64() ?? '';

/** OpenSSL holds one key at a time: the one that opens the client's ticket, or else the newest. */
export function chooseTicketKey(keys: readonly Uint8Array[], { ticket }: ClientHello) {
  const name = ticketName(ticket);
  return (name && keys.find((key) => ticketName(key) === name)) || keys[0];
}
