import { execFile } from 'node:child_process';
import { hash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readdir, readFile, rename } from 'node:fs/promises';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startServer } from '../../../test/kit/index.ts';
import { Scratch } from '../../../test/kit/scratch.ts';
import { makeAuthority, siteConfig, visit } from '../../../test/support/certificates.ts';
import { fakeIssuer } from '../../../test/support/issuer.ts';
import { CONFINED, standardProgram, workspace } from '../../../test/support/program.ts';
import { findTool, lacks, lacksCaddy } from '../../../test/support/tools.ts';
import { generateKey } from '../x509/keys.ts';
import { writeKey } from '../x509/pem.ts';
import { createRequest as createCsr } from '../x509/request.ts';
import { createRequest, readResponse } from './protocol.ts';

describe.skipIf(lacks('openssl'))('with OpenSSL as CA and responder', () => {
  /** By serial number, `V` for valid or `R` for revoked. */
  const statuses = new Map();
  let folder, authority, responder, url, pair;
  let [files, questions] = [0, 0];

  async function file(content) {
    const name = `file${files++}`;
    await folder.write({ [name]: content });
    return name;
  }
  const openssl = async (line) =>
    (await promisify(execFile)('openssl', line.split(' '), { cwd: folder.dir, encoding: 'buffer' }))
      .stdout;

  async function sign(csr, extension = `authorityInfoAccess=OCSP;URI:${url}`, days = 30) {
    const inputs = `-inform DER -in ${await file(csr)} -extfile ${await file(extension)}`;
    const cert = String(
      await openssl(
        `x509 -req ${inputs} -days ${days} -copy_extensions copy -CA ca.crt -CAkey ca.key`,
      ),
    );
    statuses.set(new X509Certificate(cert).serialNumber, 'V');
    return cert + authority.cert;
  }
  async function issue(extension, days) {
    const key = await generateKey();
    return {
      certificate: await sign(await createCsr('a.example', key), extension, days),
      key: writeKey(key),
    };
  }
  async function respond(
    request,
    signer = { certificate: authority.cert, key: authority.key },
    days = 1,
  ) {
    const line = ([serial, status]) =>
      `${status}\t491231235959Z\t${status === 'R' ? '200101000000Z' : ''}\t${serial}\tunknown\t/CN=${serial}\n`;
    const [index, output] = [await file([...statuses].map(line).join('')), await file('')];
    const keys = `-rsigner ${await file(signer.certificate)} -rkey ${await file(signer.key)}`;
    await openssl(
      `ocsp -index ${index} -CA ca.crt ${keys} -ndays ${days} -reqin ${await file(request)} -respout ${output}`,
    );
    return readFile(`${folder.dir}/${output}`);
  }

  beforeAll(async () => {
    authority = await makeAuthority();
    folder = await Scratch.create({ 'ca.crt': authority.cert, 'ca.key': authority.key });
    responder = http.createServer(async (request, response) => {
      questions++;
      response.end(await respond(await buffer(request)).catch(() => ''));
    });
    await once(responder.listen(0, '127.0.0.1'), 'listening');
    url = `http://127.0.0.1:${responder.address().port}`;
    pair = await issue();
  });
  afterAll(async () => {
    responder.close().closeAllConnections();
    await folder[Symbol.asyncDispose]();
  });

  const stapleOf = async (server, options) =>
    (await visit(server.port, 'a.example', { requestOCSP: true, ...options })).staple;

  test('a response is stapled, and comes from storage after a reload', async () => {
    const config = siteConfig({ tls: { certificates: { load_pem: [pair] } } });
    await using server = await startServer(config);
    await expect.poll(() => stapleOf(server)).toBeTruthy();
    const staple = await stapleOf(server, { maxVersion: 'TLSv1.2' });
    expect(
      String(await openssl(`ocsp -respin ${await file(staple)} -resp_text -noverify`)),
    ).toContain('Cert Status: good');
    const asked = questions;
    await server.reload(config);
    await expect.poll(() => stapleOf(server)).toEqual(staple);
    expect(questions).toBe(asked);
    await server.reload(siteConfig({ tls: { ...config.apps.tls, disable_ocsp_stapling: true } }));
    expect(await stapleOf(server)).toBeFalsy();
  });

  test.skipIf(lacksCaddy('2.11'))('a staple that Caddy or 0.1.0 has stored is used', async () => {
    const { certificate, key } = await issue();
    const options = 'admin off\nskip_install_trust\nstorage file_system {$DIR}/stored';
    const files = {
      Caddyfile: `{\n${CONFINED}\n${options}\n}\na.example:{$PORT} {\ntls a.crt a.key\n}`,
      // Some CAs part the certificates of a chain with a blank line.
      'a.crt': certificate.replace('-\n-', '-\n\n-'),
      'a.key': key,
    };
    await using space = await workspace(files, { program: ['/usr/bin/env'] });
    async function stapleFrom(program) {
      await using _ = await space.serve([...program, 'run']);
      await expect.poll(() => stapleOf(space)).toBeTruthy();
      return await stapleOf(space);
    }
    const staple = await stapleFrom([findTool('caddy')]);
    const asked = questions;
    expect(await stapleFrom(standardProgram)).toEqual(staple);
    const stored = `${space.dir}/stored/ocsp`;
    const earlierName = `a.example-${hash('sha256', new X509Certificate(certificate).raw).slice(0, 16)}`;
    await rename(`${stored}/${(await readdir(stored))[0]}`, `${stored}/${earlierName}`);
    expect(await stapleFrom(standardProgram)).toEqual(staple);
    expect(questions).toBe(asked);
  });

  test('an override names another responder', async () => {
    const own = await issue(`authorityInfoAccess=OCSP;URI:${url}/old`);
    const automation = { policies: [{ ocsp_overrides: { [`${url}/old`]: `${url}/new` } }] };
    const [[request], server] = await Promise.all([
      once(responder, 'request'),
      startServer(siteConfig({ tls: { certificates: { load_pem: [own] }, automation } })),
    ]);
    await expect.poll(() => stapleOf(server)).toBeTruthy();
    await server.stop();
    expect(request.url).toBe('/new');
  });

  test('a managed certificate that is revoked is replaced', async () => {
    const issuer = await fakeIssuer();
    const serials = [];
    issuer.sign = async ({ csr }) => {
      const chain = await sign(csr);
      if (serials.push(new X509Certificate(chain).serialNumber) === 1)
        statuses.set(serials[0], 'R');
      return chain;
    };
    const automation = { policies: [{ issuers: [issuer.config], must_staple: true }] };
    await using server = await startServer(
      siteConfig({ names: ['a.example'], tls: { automation } }),
      { plugins: [issuer.plugin] },
    );
    await expect.poll(() => stapleOf(server).catch(() => null)).toBeTruthy();
    const { certificate } = await visit(server.port, 'a.example');
    expect(serials).toEqual([expect.any(String), certificate.serialNumber]);
    expect(
      String(await openssl(`x509 -in ${await file(String(certificate))} -noout -text`)),
    ).toContain('status_request');
  });

  test('only the CA and those it has delegated to are believed, and only of this certificate', async () => {
    const [leaf, issuer] = [pair.certificate, authority.cert].map(
      (pem) => new X509Certificate(pem),
    );
    const request = createRequest(leaf, issuer);
    const read = (der) => readResponse(der, leaf, issuer).status;
    expect(read(await respond(request, await issue('extendedKeyUsage=OCSPSigning')))).toBe('good');
    const [byOrdinaryLeaf, good] = [await respond(request, await issue()), await respond(request)];
    const ofAnother = await respond(
      createRequest(new X509Certificate((await issue()).certificate), issuer),
    );
    const delegate = await issue('extendedKeyUsage=OCSPSigning', 1);
    const outlasting = await respond(request, delegate, 7);
    expect(readResponse(outlasting, leaf, issuer).nextUpdate).toBe(
      new X509Certificate(delegate.certificate).validToDate.getTime(),
    );
    expect(() => read(byOrdinaryLeaf)).toThrow('not signed by');
    expect(() => read(ofAnother)).toThrow('another certificate');

    const damaged = fc
      .tuple(fc.nat(good.length - 1), fc.nat(255))
      .map(([at, value]) => new Uint8Array(good).with(at, value));
    const neverMisleads = (der) => {
      try {
        return read(der) === 'good';
      } catch (error) {
        return error instanceof Error;
      }
    };
    fc.assert(fc.property(fc.oneof(damaged, fc.uint8Array()), neverMisleads), {
      seed: 1,
      numRuns: 200,
    });
  });
});
