import { dnsAnswer, joinHostPort, messageOf, type ChallengePorts } from '../../../sdk/index.ts';
import {
  dial,
  httpClient,
  NameResolver,
  NetworkError,
  RequestError,
  secure,
  type IpFamily,
} from '../../../sdk/net/index.ts';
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
const LARGEST_BODY = 64 * 1024;

/** Says what is wrong, and never what was found: a client must not read other hosts through us. */
const incorrect = (detail: string) => new AcmeProblem('incorrectResponse', detail, 403);

/** Names under `localhost` are this machine's, whatever DNS says (RFC 6761). */
class ProofResolver extends NameResolver {
  constructor({ resolvers }: Vantage) {
    super({ servers: resolvers });
  }

  override addresses(name: string, family?: IpFamily): Promise<string[]> {
    return super.addresses(name.endsWith('.localhost') ? 'localhost' : name, family);
  }
}

async function checkHttp(
  { identifier, token, keyAuthorization }: Claim,
  vantage: Vantage,
  signal: AbortSignal,
) {
  const { ports } = vantage;
  const client = httpClient({
    resolver: new ProofResolver(vantage),
    proxy: { proxyFor: () => undefined },
    // The client has no certificate yet that could be verified.
    tls: { insecureSkipVerify: true },
    headers: { connection: 'close' },
    connectTimeout: TIMEOUT,
    maxBytes: LARGEST_BODY,
    signal,
  });
  let url = new URL(
    `http://${joinHostPort(identifier.value, ports.http)}${HTTP_CHALLENGE_PATH}${token}`,
  );
  for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
    const { status, headers, text } = await client.request(url);
    if (status === 200) {
      if (text.trim() === keyAuthorization) return;
      throw incorrect(`${url} does not have the key authorization`);
    }
    if (Math.floor(status / 100) !== 3 || !headers.location)
      throw incorrect(`${url} answered ${status}`);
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
  const address = { network: 'tcp', host: identifier.value, port: vantage.ports.https };
  const plain = await dial(address, { resolver: new ProofResolver(vantage), signal });
  using cleanup = new DisposableStack();
  const socket = await secure(plain, {
    serverName: serverNameOf(identifier),
    alpn: [ALPN_PROTOCOL],
    insecure: true,
    timeout: TIMEOUT,
  });
  cleanup.defer(() => socket.destroy());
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

async function checkDns({ identifier, keyAuthorization }: Claim, vantage: Vantage) {
  const name = `_acme-challenge.${identifier.value}`;
  const records = await dnsAnswer((await new ProofResolver(vantage).records()).resolveTxt(name));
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
    const { fault } = NetworkError.from(error instanceof RequestError ? error.cause : error);
    return new AcmeProblem(
      type === 'dns-01' || fault === 'dns' ? 'dns' : 'connection',
      `${claim.identifier.value}: ${messageOf(error)}`,
    );
  }
}
