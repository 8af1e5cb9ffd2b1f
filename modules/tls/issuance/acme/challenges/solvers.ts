import type { KeyObject } from 'node:crypto';
import type {
  CertificateIssuer,
  CertificateOrder,
  Context,
  Storage,
} from '../../../../../sdk/index.ts';
import { sha256, thumbprintOf } from '../protocol/jws.ts';
import {
  HTTP_CHALLENGE_PATH,
  serverNameOf,
  type ChallengeType,
  type Identifier,
} from '../protocol/resources.ts';
import type { AcmeConfig } from '../schema.ts';
import { alpnCertificate } from './alpn-certificate.ts';
import { dnsPublisher } from './dns-publisher.ts';
import { OpenChallenges } from './open-challenges.ts';
import { temporaryListeners } from './temporary-listeners.ts';

/** What a CA wants to find. With its `type`, it is stored in the form that Caddy reads. */
interface Task {
  readonly identifier: Identifier;
  readonly token: string;
  readonly keyAuthorization: string;
}

/** One way to prove a name. */
export interface Solver {
  readonly type: ChallengeType;
  /** Resolves when the CA can look. The proof stays in place until `cleanup` is disposed of. */
  present(task: Task, cleanup: AsyncDisposableStack): Promise<void>;
}

/** The challenges that an issuer has enabled. */
export interface Challenges extends Pick<
  CertificateIssuer,
  'answerHttp' | 'answerTlsAlpn' | 'needsDns'
> {
  solversFor(order: CertificateOrder): Solver[];
}

/** `accountKey` finds the key that HTTP-01 is answered with where challenges are not distributed. */
export async function loadChallenges(
  {
    http = {},
    'tls-alpn': alpn = {},
    dns,
    bind_host,
    distributed = true,
  }: NonNullable<AcmeConfig['challenges']>,
  storageKey: string,
  accountKey: (storage: Storage) => Promise<KeyObject | undefined>,
  ctx: Context,
): Promise<Challenges> {
  if (dns) {
    const publish = await dnsPublisher(dns, ctx);
    const solverFor = (order: CertificateOrder): Solver => ({
      type: 'dns-01',
      present({ identifier, keyAuthorization }, cleanup) {
        const data = sha256(keyAuthorization).toString('base64url');
        return publish(
          { name: `_acme-challenge.${identifier.value}`, type: 'TXT', data },
          order,
          cleanup,
        );
      },
    });
    return { needsDns: !dns.provider, solversFor: (order) => [solverFor(order)] };
  }

  const challenges = new OpenChallenges<Task & { type: ChallengeType }>(
    ctx,
    `acme/${storageKey}`,
    distributed,
  );
  const listen = temporaryListeners(ctx, bind_host && ctx.placeholders(bind_host)());
  const httpSolver = ({ storage, ports }: CertificateOrder): Solver => ({
    type: 'http-01',
    async present(task, cleanup) {
      await challenges.open(task.identifier.value, { type: 'http-01', ...task }, storage, cleanup);
      const answer = { path: HTTP_CHALLENGE_PATH + task.token, body: task.keyAuthorization };
      await listen(http.alternate_port || ports.http, answer, cleanup);
    },
  });
  const alpnSolver = ({ storage, ports }: CertificateOrder): Solver => ({
    type: 'tls-alpn-01',
    async present(task, cleanup) {
      const serverName = serverNameOf(task.identifier);
      await challenges.open(serverName, { type: 'tls-alpn-01', ...task }, storage, cleanup);
      const pair = await alpnCertificate(task.identifier, task.keyAuthorization);
      await listen(alpn.alternate_port || ports.https, { serverName, pair }, cleanup);
    },
  });
  const enabled = [...(http.disabled ? [] : [httpSolver]), ...(alpn.disabled ? [] : [alpnSolver])];

  return {
    solversFor: (order) => enabled.map((solver) => solver(order)),
    async answerHttp(host, path, { storage }) {
      const token = path.slice(HTTP_CHALLENGE_PATH.length);
      if (!path.startsWith(HTTP_CHALLENGE_PATH) || !/^[\w-]+$/.test(token)) return undefined;
      const open = await challenges.find(host, storage);
      if (open?.token === token) return open.keyAuthorization;
      const key = !distributed && !http.disabled && (await accountKey(storage));
      return key ? `${token}.${thumbprintOf(key)}` : undefined;
    },
    async answerTlsAlpn(serverName, { storage }) {
      const open = await challenges.find(serverName, storage);
      return open?.type === 'tls-alpn-01'
        ? alpnCertificate(open.identifier, open.keyAuthorization)
        : undefined;
    },
  };
}
