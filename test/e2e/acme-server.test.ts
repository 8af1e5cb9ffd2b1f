import { expect, test } from 'vitest';
import { freePort } from '../kit/index.ts';
import { localRoot } from '../support/certificates.ts';
import { startMemoryZone } from '../support/memory-zone.ts';
import { CONFINED, workspace } from '../support/program.ts';

test('a back end gets its certificate from the front end, which then proxies to it over verified HTTPS', async () => {
  const [backHttp, backHttps] = [await freePort(), await freePort()];
  await using zone = await startMemoryZone('test', [
    { name: 'back.test', type: 'A', data: '127.0.0.1' },
  ]);
  await using front = await workspace();
  const rootFile = `${front.dir}/data/tsddy/pki/authorities/local/root.crt`;
  const hop = (name) => `reverse_proxy https://127.0.0.1:${backHttps} {
      header_up Host back.test
      transport http {
        tls_server_name ${name}
        tls_trust_pool pki_root local
      }
    }`;
  await front.write({
    Caddyfile: `{
        ${CONFINED}
        admin off
        workers 2
        local_certs
      }
      localhost:{$PORT} {
        acme_server {
          http_challenge_port ${backHttp}
          challenges http-01
          resolvers ${zone.server}
          allow {
            domains back.test
          }
        }
        handle /right {
          ${hop('back.test')}
        }
        handle /wrong {
          ${hop('other.test')}
        }
      }`,
  });
  await front.serve();
  await using back = await workspace({
    Caddyfile: `{
        admin off
        workers 1
        default_bind 127.0.0.1
        http_port ${backHttp}
        https_port ${backHttps}
        acme_ca https://localhost:${front.port}/acme/local/directory
        acme_ca_root ${rootFile}
        fallback_sni back.test
      }
      back.test {
        respond "from the back end"
      }`,
  });
  back.start(['run']);

  const tls = { ca: await localRoot(`${front.dir}/data/tsddy`) };
  await expect
    .poll(async () => (await front.send('/right', { tls })).text)
    .toBe('from the back end');
  expect((await front.send('/wrong', { tls })).status).toBe(502);
});
