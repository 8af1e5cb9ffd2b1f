import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { send, startServer } from '../../../test/kit/index.ts';
import { localRoot, makeAuthority, siteConfig, visit } from '../../../test/support/certificates.ts';
import { generateKey } from '../x509/keys.ts';
import { createRequest } from '../x509/request.ts';

const root = await makeAuthority('Own Root');
const intermediate = await makeAuthority('Own Intermediate', root);
const files = {
  'root.crt': root.cert,
  'root.key': root.key,
  'sub.crt': intermediate.cert,
  'sub.key': intermediate.key,
};
const pairOf = (name) => ({ certificate: `{$DIR}/${name}.crt`, private_key: `{$DIR}/${name}.key` });
const admin = { listen: '127.0.0.1:{$PORT_ADMIN}', config: { persist: false } };

function config(authority, issuer) {
  const policies = [{ issuers: [{ module: 'internal', ca: 'corp', ...issuer }] }];
  const apps = {
    pki: { certificate_authorities: { corp: authority } },
    tls: { automation: { policies } },
  };
  return { admin, ...siteConfig({ names: ['a.example'], ...apps }) };
}

test.each([
  [{ root: pairOf('root'), name: 'Corp, Inc' }, {}, 'CN=Corp\\, Inc - ECC Intermediate'],
  [{ root: pairOf('root') }, { sign_with_root: true }, 'CN=Own Root'],
  [
    { root: { certificate: '{$DIR}/root.crt' }, intermediate: pairOf('sub') },
    {},
    'CN=Own Intermediate',
  ],
])('the CA %j with %j signs as %s', async (authority, issuer, expected) => {
  await using server = await startServer(config(authority, issuer), { files });
  expect((await visit(server.port, 'a.example', { ca: root.cert })).certificate.issuer).toBe(
    expected,
  );
});

test.each([
  [
    { root: { ...pairOf('root'), private_key: '{$DIR}/sub.key' } },
    'belongs to another certificate',
  ],
  [{ root: { certificate: '{$DIR}/root.crt' } }, 'the root needs its private_key'],
  [{ intermediate: pairOf('sub') }, 'needs its root too'],
  [{ intermediate_lifetime: '4000d' }, 'must be shorter'],
])('the CA %j is refused', async (authority, message) => {
  await expect(startServer(config(authority), { files })).rejects.toThrow(message);
});

test('the intermediate is renewed under the same root, and no leaf outlives it', async () => {
  const authority = {
    intermediate_lifetime: '1h',
    renewal_window_ratio: 0.9997,
    maintenance_interval: '50ms',
  };
  await using server = await startServer(config(authority));
  const stored = () => readFile(`${server.dir}/data/pki/authorities/corp/intermediate.crt`, 'utf8');
  const [ca, before] = [await localRoot(`${server.dir}/data`, 'corp'), await stored()];
  await expect.poll(stored).not.toBe(before);
  await send(server.ports.PORT_ADMIN, '/certificates/a.example/renew', { method: 'POST' });
  const { certificate } = await visit(server.port, 'a.example', { ca });
  expect(certificate.validToDate - Date.now()).toBeLessThanOrEqual(3_600_000);
});

test('a damaged intermediate is replaced, but a damaged root never is', async () => {
  const stored = (rootKey) => ({
    'data/pki/authorities/corp/root.crt': root.cert,
    'data/pki/authorities/corp/root.key': rootKey,
    'data/pki/authorities/corp/intermediate.crt': intermediate.cert,
    'data/pki/authorities/corp/intermediate.key': root.key,
  });
  await using server = await startServer(config({}), { files: stored(root.key) });
  expect((await visit(server.port, 'a.example', { ca: root.cert })).status).toBe(200);
  await expect(startServer(config({}), { files: stored(intermediate.key) })).rejects.toThrow(
    'corp/root.crt cannot be used',
  );
});

test('the admin API gives the certificates of a CA, which clients can then be checked against', async () => {
  await using server = await startServer({ admin });
  const get = (path, method) => send(server.ports.PORT_ADMIN, path, { method });
  const info = JSON.parse((await get('/pki/ca/local')).text);
  expect(info).toMatchObject({
    id: 'local',
    root_common_name: `tsddy Local Authority - ${new Date().getFullYear()} ECC Root`,
    root_certificate: await localRoot(`${server.dir}/data`),
  });
  expect((await get('/pki/ca/local/certificates')).text).toBe(
    info.intermediate_certificate + info.root_certificate,
  );
  expect([(await get('/pki/ca/none')).status, (await get('/pki/ca/local', 'POST')).status]).toEqual(
    [404, 405],
  );

  const on = (part) => ({
    match: { sni: [`${part}.localhost`] },
    client_authentication: { ca: { provider: `pki_${part}`, authority: ['local'] } },
  });
  await server.reload(
    siteConfig({ names: ['*.localhost'], policies: [on('root'), on('intermediate')] }),
  );
  expect((await visit(server.port, 'root.localhost').catch(() => ({ status: 0 }))).status).toBe(0);
  const stem = `${server.dir}/data/certificates/local/wildcard_.localhost/wildcard_.localhost`;
  const client = { cert: await readFile(`${stem}.crt`), key: await readFile(`${stem}.key`) };
  for (const part of ['root', 'intermediate'])
    expect((await visit(server.port, `${part}.localhost`, client)).status).toBe(200);
});

test('a request is signed only if it is intact and asks for exactly the given names', async () => {
  await using server = await startServer({});
  const csr = await createRequest('2001:db8::1', await generateKey('ed25519'));
  const sign = (changes) =>
    server.host.inspect({ json: {} }, async (ctx) =>
      (await ctx.app('pki'))
        .authority('local')
        .sign({ csr, names: ['2001:DB8:0::1'], lifetime: 60_000, ...changes }),
    );
  expect(new X509Certificate(await sign()).checkIP('2001:db8::1')).toBeDefined();
  await expect(sign({ names: ['2001:db8::1', 'a.example'] })).rejects.toThrow('not for');
  await expect(sign({ csr: csr.with(-1, csr.at(-1) ^ 1) })).rejects.toThrow('signature');
});
