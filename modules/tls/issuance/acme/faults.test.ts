// A CA that fails in the middle of an order must end up having issued one certificate.
import { X509Certificate } from 'node:crypto';
import { readdir } from 'node:fs/promises';
import { describe, expect, test } from 'vitest';
import { freePort, send, startServer } from '../../../../test/kit/index.ts';
import { Scratch } from '../../../../test/kit/scratch.ts';
import { problem, startBoulder } from '../../../../test/support/apis/boulder.ts';
import { visit } from '../../../../test/support/certificates.ts';
import { startIssuer } from '../../../../test/support/issuers.ts';

async function open(stack, config = {}) {
  const ports = { http: await freePort(), https: await freePort() };
  const ca = stack.use(await startBoulder({ httpPort: ports.http }));
  const settings = { ca: ca.directory, challenges: { bind_host: '127.0.0.1' }, ...config };
  return { ca, ...(await startIssuer(stack, 'acme', settings, { ports })) };
}

const FAULTS = {
  'a 500': () => problem(500, 'serverInternal'),
  'a 503': () => [503, '<html>Service Unavailable</html>', { 'retry-after': '0' }],
  'a 429': () => problem(429, 'rateLimited', { 'retry-after': '0' }),
  'a bad nonce': () => problem(400, 'badNonce'),
  'a cut connection': () => 'cut',
  'a 500 after the CA has acted': async (handle) => (
    await handle(),
    problem(500, 'serverInternal')
  ),
  'a cut after the CA has acted': async (handle) => (await handle(), 'cut'),
};
/** Each request of a renewal, by its step and its turn in that step. */
const REQUESTS = [
  'directory 1',
  'nonce 1',
  'new-account 1',
  'new-order 1',
  'authz 1',
  'chall 1',
  'authz 2',
  'order 1',
  'finalize 1',
  'order 2',
  'cert 1',
  'renewal-info 1',
];
const UNSIGNED = /^(directory|nonce|renewal-info)/;
const nameOf = (ca, { step }) =>
  `${step} ${ca.requests.filter((each) => each.step === step).length}`;

async function renew({ ca, issue, issuer, call }) {
  const replaces = new X509Certificate((await ca.authority.issue('a.test')).cert);
  const { certificate, key } = await issue('a.test', { replaces });
  const window = await issuer.renewalWindow(certificate, call);
  return { fits: certificate.checkPrivateKey(key), advised: window.start > Date.now() };
}

test('the list of requests is complete', async () => {
  await using stack = new AsyncDisposableStack();
  const opened = await open(stack);
  await renew(opened);
  const steps = opened.ca.requests.map(({ step }) => step);
  expect([...new Set(steps)]).toEqual([...new Set(REQUESTS.map((each) => each.split(' ')[0]))]);
  // Each answer brings the nonce for the next request.
  expect(steps.filter((step) => step === 'nonce').length).toBeLessThanOrEqual(2);
});

describe.for(Object.entries(FAULTS))('with %s', ([name, fault]) => {
  const places = REQUESTS.filter((each) => name !== 'a bad nonce' || !UNSIGNED.test(each));
  test.concurrent.for(places)(
    'at %s, one attempt gets the only certificate',
    async (place, { expect }) => {
      await using stack = new AsyncDisposableStack();
      const opened = await open(stack);
      const { ca } = opened;
      let faults = 0;
      ca.intercept = (request, handle) =>
        nameOf(ca, request) === place ? (faults++, fault(handle)) : handle();
      expect(await renew(opened)).toEqual({ fits: true, advised: true });
      expect([faults, ca.issued.length, ca.accounts.length]).toEqual([1, 1, 1]);
    },
  );
});

test.concurrent.for(['finalize 1', 'order 2', 'cert 1'])(
  'after a long outage from %s on, the next attempt takes up the same order',
  async (place, { expect }) => {
    await using stack = new AsyncDisposableStack();
    const rehearsal = stack.use(await startBoulder());
    const { ca, issue } = await open(stack, { test_ca: rehearsal.directory });
    ca.intercept = async (request, handle) => {
      const answer = await handle();
      return nameOf(ca, request) === place ? [503, '', { 'retry-after': '3600' }] : answer;
    };
    const { retryAfter } = await issue('a.test').catch((error) => error);
    expect(Math.round((retryAfter - Date.now()) / 60_000)).toBe(60);
    const { certificate, key } = await issue('a.test', { failures: 1 });
    expect(certificate.checkPrivateKey(key)).toBe(true);
    expect([ca.orders.length, ca.issued.length, rehearsal.requests]).toEqual([1, 1, []]);
  },
);

test('a server keeps the key of a finalized order over a failure and a reload', async () => {
  const httpPort = await freePort();
  await using ca = await startBoulder({ httpPort });
  ca.intercept = (request, handle) =>
    request.step === 'cert' ? [200, 'a page of a firewall'] : handle();
  const config = (body) => `{
      admin 127.0.0.1:{$PORT_ADMIN}
      http_port ${httpPort}
      acme_ca ${ca.directory}
    }
    a.test:{$PORT} {
      respond ${body}
    }`;
  await using server = await startServer(config('old'));
  await expect
    .poll(() => server.logs.map(({ message }) => message))
    .toContain('could not get certificate');
  await server.reload(config('new'));
  ca.intercept = (_, handle) => handle();
  await send(server.ports.PORT_ADMIN, '/certificates/a.test/renew', { method: 'POST' });
  expect((await visit(server.port, 'a.test', { ca: ca.root })).body).toBe('new');
  expect(ca.issued).toHaveLength(1);
});

/** Two CAs, and servers that ask them in turn and share a storage. */
async function cluster(stack) {
  const httpPort = await freePort();
  const [ca, spare] = [
    stack.use(await startBoulder({ httpPort })),
    stack.use(await startBoulder({ httpPort })),
  ];
  const { dir } = stack.use(await Scratch.create());
  const start = () =>
    startServer(`{
      http_port ${httpPort}
      storage file_system ${dir}
      cert_issuer acme ${ca.directory}
      cert_issuer acme ${spare.directory}
    }
    a.test:{$PORT} {
      respond hello
    }`);
  return { ca, spare, dir, start };
}

const hasLogged = (server, text) =>
  expect.poll(() => server.logs.map(({ message }) => message)).toContain(text);

test.for(['finalize 1', 'cert 1'])(
  'after an outage at %s, no other CA is asked, and the next start fetches the certificate',
  async (place) => {
    await using stack = new AsyncDisposableStack();
    const { ca, spare, dir, start } = await cluster(stack);
    ca.intercept = async (request, handle) => {
      const answer = await handle();
      return nameOf(ca, request) === place ? [503, '', { 'retry-after': '3600' }] : answer;
    };
    {
      await using first = await start();
      await hasLogged(first, 'could not get certificate');
    }
    await using second = await start();
    await hasLogged(second, 'certificate obtained successfully');
    expect((await visit(second.port, 'a.test', { ca: ca.root })).body).toBe('hello');
    expect([ca.orders.length, ca.issued.length, spare.requests]).toEqual([1, 1, []]);
    expect(await readdir(`${dir}/unfinished_orders`).catch(() => [])).toEqual([]);
  },
);

test.concurrent.for([
  ['limits the rate', problem(429, 'rateLimited', { 'retry-after': '3600' })],
  ['fails every time', problem(500, 'serverInternal', { 'retry-after': '0' })],
])('a CA that %s at finalizing makes way for the next at once', async ([, answer], { expect }) => {
  await using stack = new AsyncDisposableStack();
  const { ca, spare, start } = await cluster(stack);
  ca.intercept = (request, handle) => (request.step === 'finalize' ? answer : handle());
  await using server = await start();
  await expect.poll(() => spare.issued).toHaveLength(1);
  expect(server.logs.filter(({ level }) => level === 'error')).toEqual([]);
});

test('an order that the CA refuses to finalize, or has lost, is given up', async () => {
  await using stack = new AsyncDisposableStack();
  const { ca, issue } = await open(stack);
  const refuse = (step, answer) =>
    (ca.intercept = (request, handle) => (request.step === step ? answer : handle()));
  refuse('finalize', problem(400, 'badCSR'));
  await expect(issue('a.test')).rejects.toThrow('(badCSR)');
  expect(ca.requests.filter(({ step }) => step === 'finalize')).toHaveLength(1);
  refuse('cert', problem(403, 'unauthorized'));
  await expect(issue('a.test')).rejects.toThrow('(unauthorized)');
  refuse('none');
  await issue('a.test');
  expect(ca.orders).toHaveLength(2);
});

test("a gateway's own JSON is told as a refusal, with its Retry-After", async () => {
  await using stack = new AsyncDisposableStack();
  const { ca, issue } = await open(stack);
  ca.intercept = () => [503, { type: null, subproblems: {} }, { 'retry-after': '3600' }];
  expect(await issue('a.test').catch((error) => error)).toMatchObject({
    message: `${ca.directory} answered 503: no reason given (error)`,
    retryAfter: expect.any(Date),
  });
});

test('a resource that a replica does not know yet is asked for again', async () => {
  await using stack = new AsyncDisposableStack();
  const { ca, issue } = await open(stack);
  ca.intercept = (request, handle) =>
    /^(authz|cert) 1$/.test(nameOf(ca, request)) ? problem(404, 'malformed') : handle();
  await issue('a.test');
  expect(ca.orders).toHaveLength(1);
});

test.concurrent('a certificate is waited for longer at a replica than an authorization', async ({
  expect,
}) => {
  await using stack = new AsyncDisposableStack();
  const { ca, issue } = await open(stack);
  ca.intercept = (request, handle) =>
    /^cert [1-4]$/.test(nameOf(ca, request))
      ? problem(404, 'malformed', { 'retry-after': '0' })
      : handle();
  await issue('a.test');
  expect(ca.issued).toHaveLength(1);
});

test.concurrent('a finalized order that a replica still calls ready is not given up', async ({
  expect,
}) => {
  await using stack = new AsyncDisposableStack();
  const { ca, issue } = await open(stack);
  ca.intercept = async (request, handle) => {
    const answer = await handle();
    return request.step === 'order'
      ? [200, { ...answer[1], status: 'ready', certificate: undefined }]
      : answer;
  };
  await expect(issue('a.test')).rejects.toThrow('orderNotReady');
  ca.intercept = (_, handle) => handle();
  await issue('a.test');
  expect(ca.issued).toHaveLength(1);
});

test('a challenge that the CA leaves pending with an error makes way for the next', async () => {
  await using stack = new AsyncDisposableStack();
  const { ca, issue, logs } = await open(stack);
  // As step-ca does when it cannot connect: acme/challenge.go of smallstep/certificates.
  ca.intercept = (request, handle) => {
    const [order] = ca.orders;
    if (request.path.endsWith('/http-01')) {
      Object.assign(order, { tried: 'http-01', error: problem(400, 'connection')[1] });
    } else if (request.path.endsWith('/tls-alpn-01')) order.tried = order.error = undefined;
    return handle();
  };
  await issue('a.test');
  expect(logs.find(({ level }) => level === 'warn').fields).toMatchObject({
    challenge_type: 'http-01',
    error: 'Refused as connection. (connection)',
  });
});
