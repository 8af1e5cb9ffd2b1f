// The modules that call an endpoint of the user's. What they ask and accept was checked against
// Caddy 2.11.2: ondemand.go, certmanagers.go and capools.go in modules/caddytls.
import { expect, test } from 'vitest';
import { startModule } from '../../test/kit/index.ts';
import { serveApi } from '../../test/support/apis/server.ts';
import { makeAuthority } from '../../test/support/certificates.ts';

const { signal } = new AbortController();
const behindRedirect = (text) =>
  serveApi(({ path, url }) =>
    path === '/moved' ? [200, text] : [302, '', { location: `/moved${url.search}` }],
  );

test('get_certificate follows a redirect', async () => {
  const { cert, key } = await (await makeAuthority()).issue('a.test');
  await using endpoint = await behindRedirect(cert + key);
  await using manager = await startModule('tls.get_certificate.http', {
    url: `${endpoint.url}/?own=1`,
  });
  const handshake = {
    serverName: 'a.test',
    signatureSchemes: [0x403],
    cipherSuites: [0x1301, 0x2f],
    localAddress: '::1',
  };
  expect((await manager.instance.getCertificate(handshake, signal)).chain).toContain(cert);
  expect(endpoint.requests.at(-1).query).toEqual({
    own: '1',
    server_name: 'a.test',
    signature_schemes: '403',
    cipher_suites: '1301,2f',
    local_ip: '::1',
  });
});

test('a trust pool follows a redirect, and outlasts a short outage', async () => {
  const { cert } = await makeAuthority();
  await using endpoint = await behindRedirect(cert);
  endpoint.interruptions.push([503, '', { 'retry-after': '0' }]);
  await using pool = await startModule('tls.ca_pool.source.http', { endpoints: [endpoint.url] });
  expect(await pool.instance.certificates()).toEqual([cert]);
});

test.for([
  [204, true],
  [302, false],
  [404, false],
  [429, 'answered 429'],
  [502, 'answered 502'],
])('the answer %i of a permission endpoint means %s', async ([status, outcome]) => {
  await using endpoint = await behindRedirect('a login page');
  endpoint.interruptions.push([status, '', { location: '/moved' }]);
  await using permission = await startModule('tls.permission.http', {
    endpoint: `${endpoint.url}/?secret`,
  });
  const allowed = permission.instance.allows('a.test', signal);
  expect(await allowed.catch(({ message }) => message.replace(`${endpoint.url}/ `, ''))).toBe(
    outcome,
  );
});
