// A stand-in for Let's Encrypt, with what Pebble lacks: renewal information, profiles, the reuse of
// orders, and its rules for revocation. Checked against letsencrypt/boulder at 2d00c8e27, wfe2/wfe.go
// and ra/ra.go. It validates HTTP-01 at `httpPort`, and takes any other proof as given.
import { createPublicKey, randomUUID, X509Certificate } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { isSignedBy, thumbprintOf } from '../../../modules/tls/issuance/acme/protocol/jws.ts';
import { checkRequest } from '../../../modules/tls/x509/request.ts';
import { signLeaf } from '../../../modules/tls/x509/signing.ts';
import { send } from '../../kit/client.ts';
import { backend } from '../backends.ts';
import { makeAuthority } from '../certificates.ts';

const DAY = 86_400_000;
const decode = (part) => (part ? JSON.parse(Buffer.from(part, 'base64url')) : undefined);

export const problem = (status, kind, headers = {}) => [
  status,
  { type: `urn:ietf:params:acme:error:${kind}`, detail: `Refused as ${kind}.`, status },
  { 'content-type': 'application/problem+json', ...headers },
];

/**
 * `ca.intercept(request, handle)` stands before each request. It gives `[status, body, headers]`, or
 * `'cut'`, and may or may not call `handle` for the CA's own answer.
 */
export async function startBoulder({ httpPort } = {}) {
  const authority = await makeAuthority('Stand-in CA');
  const nonces = new Set();
  const [accounts, orders, issued, requests] = [[], [], [], []];
  const at = (...parts) => `${ca.url}/${parts.join('/')}`;

  const orderView = ({ id, status }) => ({
    status,
    authorizations: [at('authz', id)],
    finalize: at('finalize', id),
    certificate: status === 'valid' ? at('cert', id) : undefined,
  });
  const challengeView = ({ id, proof, tried, error }, type) => ({
    type,
    url: at('chall', id, type),
    token: `token${id}`,
    ...(tried === type ? { status: proof, error } : { status: 'pending' }),
  });

  async function validate(order, type) {
    const token = `token${order.id}`;
    const headers = { host: order.name };
    const reply =
      type === 'http-01' &&
      (await send(httpPort, `/.well-known/acme-challenge/${token}`, { headers }).catch(() => ({})));
    const isProved = !reply || reply.text === `${token}.${thumbprintOf(order.account.key)}`;
    if (isProved) Object.assign(order, { proof: 'valid', status: 'ready' });
    else
      Object.assign(order, {
        proof: 'invalid',
        status: 'invalid',
        error: problem(400, 'connection')[1],
      });
  }

  const open = {
    directory: () => [
      200,
      {
        newNonce: at('nonce'),
        newAccount: at('new-account'),
        newOrder: at('new-order'),
        revokeCert: at('revoke'),
        renewalInfo: at('renewal-info'),
        meta: { profiles: { classic: '', shortlived: '' } },
      },
    ],
    nonce: () => [200, ''],
    'renewal-info'() {
      const [start, end] = [59, 61].map((days) => new Date(Date.now() + days * DAY));
      return [200, { suggestedWindow: { start, end } }, { 'retry-after': '21600' }];
    },
  };
  const signed = {
    'new-account'({ key }) {
      const known = accounts.find((each) => each.key.equals(key));
      if (!known) accounts.push({ key, url: at('acct', accounts.length) });
      return [known ? 200 : 201, { status: 'valid' }, { location: (known ?? accounts.at(-1)).url }];
    },
    'new-order'({ account, payload: { identifiers, replaces } }) {
      if (
        replaces &&
        orders.some((each) => each.replaces === replaces && each.status !== 'invalid')
      )
        return problem(409, 'alreadyReplaced');
      const name = identifiers[0].value;
      let order = orders.find(
        (each) =>
          each.account === account && each.name === name && /pending|ready/.test(each.status),
      );
      if (!order)
        orders.push(
          (order = {
            id: orders.length,
            account,
            name,
            replaces,
            status: 'pending',
            proof: 'pending',
          }),
        );
      return [201, orderView(order), { location: at('order', order.id) }];
    },
    authz: ({ order }) => [
      200,
      {
        status: order.proof,
        identifier: { type: 'dns', value: order.name },
        challenges: ['http-01', 'tls-alpn-01'].map((type) => challengeView(order, type)),
      },
    ],
    chall({ order, type }) {
      if (order.proof === 'invalid') return problem(400, 'malformed');
      if (!order.tried) void validate(order, (order.tried = type));
      return [200, challengeView(order, type)];
    },
    order: ({ order }) => [200, orderView(order)],
    async finalize({ order, payload }) {
      if (order.status !== 'ready') return problem(403, 'orderNotReady');
      order.status = 'processing';
      const answer = [200, orderView(order)];
      const key = await checkRequest(Buffer.from(payload.csr, 'base64url'), [order.name]);
      order.chain =
        (await signLeaf([order.name], key, 90 * DAY, authority.signer)) + authority.cert;
      order.status = 'valid';
      issued.push(order);
      return answer;
    },
    cert: ({ order }) => [
      200,
      order.chain,
      { 'content-type': 'application/pem-certificate-chain' },
    ],
    revoke({ account, key, payload }) {
      const { publicKey, raw } = new X509Certificate(Buffer.from(payload.certificate, 'base64url'));
      const order = issued.find(({ chain }) => new X509Certificate(chain).raw.equals(raw));
      if (account ? account !== order.account : !publicKey.equals(key))
        return problem(403, 'unauthorized');
      if (order.revoked) return problem(400, 'alreadyRevoked');
      // Whatever reason it gives, a request that the certificate's key has signed is a key compromise.
      order.revoked = account
        ? { reason: payload.reason, blocksKey: false }
        : { reason: 1, blocksKey: true };
      return [200, ''];
    },
  };

  function handle({ step, jws, header, payload, path }) {
    if (open[step]) return open[step]();
    const account = accounts.find(({ url }) => url === header.kid);
    if (header.kid && !account) return problem(400, 'accountDoesNotExist');
    const key = account?.key ?? createPublicKey({ key: header.jwk, format: 'jwk' });
    if (!isSignedBy(key, jws, header.alg) || header.url !== ca.url + path)
      return problem(400, 'malformed');
    if (!nonces.delete(header.nonce)) return problem(400, 'badNonce');
    const [id, type] = path.split('/').slice(2);
    return signed[step]({ account, key, payload, type, order: orders[id] });
  }

  const server = await backend(async (message, response) => {
    const jws = message.method === 'POST' ? JSON.parse(await text(message)) : {};
    const path = message.url;
    const request = {
      step: path.split('/')[1],
      path,
      jws,
      header: decode(jws.protected),
      payload: decode(jws.payload),
    };
    requests.push(request);
    const answer = await ca.intercept(request, () => handle(request));
    if (answer === 'cut') return void message.socket.destroy();
    const [status, body, headers] = answer;
    const nonce = randomUUID();
    // What its load balancer answers has no nonce.
    if (status !== 503) response.setHeader('replay-nonce', (nonces.add(nonce), nonce));
    response.writeHead(status, headers).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  const url = `http://${server.address}`;
  const ca = Object.assign(server, {
    url,
    directory: `${url}/directory`,
    storageKey: `127.0.0.1-${server.port}-directory`,
    root: authority.cert,
    authority,
    accounts,
    orders,
    issued,
    requests,
    intercept: (_, answer) => answer(),
  });
  return ca;
}
