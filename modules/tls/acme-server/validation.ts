import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { LookupFunction } from 'node:net';
import tls from 'node:tls';
import {
  dnsAnswer,
  dnsResolver,
  joinHostPort,
  messageOf,
  type ChallengePorts,
} from '../../../sdk/index.ts';
import { alpnProofOf } from '../issuance/acme/challenges/alpn-certificate.ts';
import { sha256 } from '../issuance/acme/protocol/jws.ts';
import {
  ACME_IDENTIFIER_OID,
  ALPN_PROTOCOL,
  HTTP_CHALLENGE_PATH,
  serverNameOf,
  type ChallengeType,
  type Identifier,
} from '../issuance/acme/protocol/resources.ts';
import { normalizeName } from '../names.ts';
import { AcmeProblem } from './messages.ts';

/** Where the server looks for proofs. */
export interface Vantage {
  readonly resolvers: readonly string[];
  readonly ports: ChallengePorts;
}

/** What it expects to find. */
export interface Claim {
  readonly identifier: Identifier;
  readonly token: string;
  readonly keyAuthorization: string;
}

const TIMEOUT = 10_000;
const MOST_REDIRECTS = 10;
const LARGEST_BODY = 1024;

/** Says what is wrong, and never what was found: a client must not read other hosts through us. */
const incorrect = (detail: string) => new AcmeProblem('incorrectResponse', detail, 403);

async function addressesOf(name: string, { resolvers }: Vantage): Promise<LookupAddress[]> {
  if (/(^|\.)localhost$/.test(name)) return lookup('localhost', { all: true });
  if (resolvers.length === 0) return lookup(name, { all: true });
  const resolver = await dnsResolver(resolvers);
  const [four = [], six = []] = await Promise.all([
    dnsAnswer(resolver.resolve4(name)),
    resolver.resolve6(name).catch(() => []),
  ]);
  if (four.length + six.length === 0) throw new AcmeProblem('dns', `${name} has no address`);
  return [
    ...four.map((address) => ({ address, family: 4 })),
    ...six.map((address) => ({ address, family: 6 })),
  ];
}

/** The client has no certificate yet that could be verified. */
function connectOptions(vantage: Vantage, signal: AbortSignal) {
  const find: LookupFunction = (name, _, done) => {
    addressesOf(name, vantage).then(
      (addresses) => done(null, addresses),
      (error) => done(error, []),
    );
  };
  return { lookup: find, autoSelectFamily: true, rejectUnauthorized: false, signal };
}

async function checkHttp(
  { identifier, token, keyAuthorization }: Claim,
  vantage: Vantage,
  signal: AbortSignal,
) {
  const { ports } = vantage;
  let url = new URL(
    `http://${joinHostPort(identifier.value, ports.http)}${HTTP_CHALLENGE_PATH}${token}`,
  );
  for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      const options = { ...connectOptions(vantage, signal), agent: false };
      (url.protocol === 'https:' ? https : http).get(url, options, resolve).on('error', reject);
    });
    const { statusCode = 0, headers } = response;
    if (statusCode === 200) {
      let body = '';
      for await (const chunk of response) if ((body += chunk).length > LARGEST_BODY) break;
      if (body.trim() === keyAuthorization) return;
      throw incorrect(`${url} does not have the key authorization`);
    }
    response.destroy();
    if (Math.floor(statusCode / 100) !== 3 || !headers.location)
      throw incorrect(`${url} answered ${statusCode}`);
    url = new URL(headers.location, url);
    if (
      !/^https?:$/.test(url.protocol) ||
      ![0, 80, 443, ports.http, ports.https].includes(Number(url.port))
    ) {
      throw incorrect('a redirect may lead only to the ports of HTTP and HTTPS');
    }
  }
  throw incorrect('there are too many redirects');
}

async function checkAlpn(
  { identifier, keyAuthorization }: Claim,
  vantage: Vantage,
  signal: AbortSignal,
) {
  const target = {
    host: identifier.value,
    port: vantage.ports.https,
    servername: serverNameOf(identifier),
  };
  using cleanup = new DisposableStack();
  const socket = tls.connect({
    ...connectOptions(vantage, signal),
    ...target,
    ALPNProtocols: [ALPN_PROTOCOL],
  });
  cleanup.defer(() => socket.on('error', () => undefined).destroy());
  await once(socket, 'secureConnect', { signal });
  const shown = socket.getPeerX509Certificate();
  if (!shown || socket.alpnProtocol !== ALPN_PROTOCOL)
    throw incorrect(`the server does not speak ${ALPN_PROTOCOL}`);
  const { x509 } = await import('../x509/library.ts');
  const certificate = new x509.X509Certificate(new Uint8Array(shown.raw));
  const [name, other] =
    certificate.getExtension(x509.SubjectAlternativeNameExtension)?.names.items ?? [];
  if (other || name?.type !== identifier.type || normalizeName(name.value) !== identifier.value) {
    throw incorrect(`the certificate is not for ${identifier.value} alone`);
  }
  const proof = certificate.getExtension(ACME_IDENTIFIER_OID);
  if (!proof?.critical || !alpnProofOf(keyAuthorization).equals(Buffer.from(proof.value))) {
    throw incorrect('the certificate does not have the key authorization');
  }
}

async function checkDns({ identifier, keyAuthorization }: Claim, { resolvers }: Vantage) {
  const name = `_acme-challenge.${identifier.value}`;
  const records = await dnsAnswer((await dnsResolver(resolvers)).resolveTxt(name));
  const digest = sha256(keyAuthorization).toString('base64url');
  if (!records?.some((parts) => parts.join('') === digest))
    throw incorrect(`no TXT record of ${name} has the digest`);
}

const CHECKS = { 'http-01': checkHttp, 'tls-alpn-01': checkAlpn, 'dns-01': checkDns };

/** Looks for the proof of a challenge, and gives what is wrong with it, if anything. */
export async function validate(
  type: ChallengeType,
  claim: Claim,
  vantage: Vantage,
): Promise<AcmeProblem | undefined> {
  try {
    await CHECKS[type](claim, vantage, AbortSignal.timeout(TIMEOUT));
    return undefined;
  } catch (error) {
    if (error instanceof AcmeProblem) return error;
    return new AcmeProblem(
      type === 'dns-01' ? 'dns' : 'connection',
      `${claim.identifier.value}: ${messageOf(error)}`,
    );
  }
}
