// The objects of RFC 8555, as far as the issuer and the server use them.
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

export const ERROR_PREFIX = 'urn:ietf:params:acme:error:';
export const HTTP_CHALLENGE_PATH = '/.well-known/acme-challenge/';
export const ALPN_PROTOCOL = 'acme-tls/1';
/** The certificate extension that carries the proof of TLS-ALPN-01. */
export const ACME_IDENTIFIER_OID = '1.3.6.1.5.5.7.1.31';
export const CHALLENGE_TYPES = ['http-01', 'tls-alpn-01', 'dns-01'] as const;

export type ChallengeType = (typeof CHALLENGE_TYPES)[number];

export interface Identifier {
  readonly type: 'dns' | 'ip';
  readonly value: string;
}

export interface Problem {
  readonly type?: string;
  readonly detail?: string;
  readonly subproblems?: readonly Problem[];
}

export interface Directory {
  readonly newNonce: string;
  readonly newAccount: string;
  readonly newOrder: string;
  readonly revokeCert?: string;
  readonly renewalInfo?: string;
  readonly meta?: {
    readonly profiles?: Readonly<Record<string, string>>;
  };
}

export interface Order {
  readonly status: string;
  readonly authorizations: readonly string[];
  readonly finalize: string;
  readonly certificate?: string;
  readonly error?: Problem;
}

export interface Challenge {
  readonly type: string;
  readonly url: string;
  readonly status: string;
  readonly token: string;
  readonly error?: Problem;
}

export interface Authorization {
  readonly status: string;
  readonly identifier: Identifier;
  readonly challenges: readonly Challenge[];
}

export const identifierOf = (name: string): Identifier => ({
  type: isIP(name) ? 'ip' : 'dns',
  value: name,
});

/** The name that a TLS-ALPN-01 handshake asks for: for an address, its reverse name (RFC 8738). */
export function serverNameOf({ type, value }: Identifier): string {
  if (type === 'dns') return value;
  if (isIP(value) === 4) return `${value.split('.').reverse().join('.')}.in-addr.arpa`;
  const digits = Buffer.from(ipaddr.parse(value).toByteArray()).toString('hex');
  return `${digits.split('').reverse().join('.')}.ip6.arpa`;
}
