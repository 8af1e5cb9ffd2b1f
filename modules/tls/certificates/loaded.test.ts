import { writeFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { startServer } from '../../../test/kit/index.ts';
import { makeAuthority, siteConfig, visit } from '../../../test/support/certificates.ts';

const authority = await makeAuthority();
const [first, second] = [
  await authority.issue('a.localhost'),
  await authority.issue('a.localhost'),
];
const files = {
  'a.crt': first.cert,
  'a.key': first.key,
  'all/below/a.pem': first.key + first.cert,
  'all/notes.txt': '',
  'data/crt': first.cert,
  'data/key': first.key,
};
const fromFiles = { load_files: [{ certificate: '{$DIR}/a.crt', key: '{$DIR}/a.key' }] };
const serve = (certificates, server) =>
  startServer(siteConfig({ names: ['a.localhost'], server, tls: { certificates } }), { files });
const serial = async ({ port }) => (await visit(port, 'a.localhost')).certificate.serialNumber;
const logged = ({ logs }, text) => logs.some(({ message }) => message.includes(text));

test.each([
  fromFiles,
  { load_folders: ['{$DIR}/all'] },
  { load_storage: { pairs: [{ certificate: 'crt', key: 'key' }] } },
])('%j is served, and no certificate is obtained for its name', async (certificates) => {
  await using server = await serve(certificates);
  expect([await serial(server), logged(server, 'obtaining')]).toEqual([first.serialNumber, false]);
});

test('ignore_loaded_certificates obtains one all the same', async () => {
  await using server = await serve(fromFiles, {
    automatic_https: { ignore_loaded_certificates: true },
  });
  expect(await serial(server)).not.toBe(first.serialNumber);
});

test('a key of another certificate is refused', async () => {
  await expect(serve({ load_pem: [{ certificate: first.cert, key: second.key }] })).rejects.toThrow(
    'does not belong',
  );
});

test.each(['nope.crt {$DIR}/a.key', '{$DIR}/a.crt {$DIR}/other.key', '{\n load nope\n }'])(
  'the error for "tls %s" names its line',
  async (rest) => {
    const starting = startServer(`a.localhost {\n tls ${rest}\n}`, {
      files: { ...files, 'other.key': second.key },
    });
    expect((await starting.catch((error) => error)).source.text).toMatch(/^\s*tls /);
  },
);

test('a damaged intermediate is refused', async () => {
  const certificate = first.cert + authority.cert.replace('MII', 'AAA');
  await expect(serve({ load_pem: [{ certificate, key: first.key }] })).rejects.toThrow(
    'pair 0 of load_pem',
  );
});

test('files that are replaced are picked up once the new pair matches', async () => {
  await using server = await serve(fromFiles);
  await writeFile(`${server.dir}/a.crt`, second.cert);
  await expect.poll(() => logged(server, 'keeping the certificate')).toBe(true);
  expect(await serial(server)).toBe(first.serialNumber);
  await writeFile(`${server.dir}/a.key`, second.key);
  await expect.poll(() => serial(server)).toBe(second.serialNumber);
});

test('an expired certificate is served, with a warning', async () => {
  const {
    cert: certificate,
    key,
    serialNumber,
  } = await authority.issue('a.localhost', { lifetime: 1 });
  await using server = await serve({ load_pem: [{ certificate, key }] });
  expect(await serial(server)).toBe(serialNumber);
  expect(logged(server, 'a loaded certificate has expired')).toBe(true);
});
