import { gzipSync } from 'node:zlib';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startServer } from '../kit/index.ts';
import { workspace } from '../support/program.ts';
import { findTool, lacks } from '../support/tools.ts';

const ODD_NAMES = [
  '<img src=x onerror=alert(1)>',
  '"quoted\' & #1?.txt',
  'javascript:alert(1)',
  '{{fail "ran"}}',
  '100%  é\\',
];

const files = {
  ...Object.fromEntries(
    ODD_NAMES.map((name) => [`www/odd/${name}`, Buffer.from(name.length.toString())]),
  ),
  ...Object.fromEntries(Array.from({ length: 1200 }, (_, index) => [`www/many/${index}`, ''])),
  'www/sum.txt': '{{repeat 300 "ab"}}',
  'www/a.css': '',
  'www/a.css.gz': gzipSync('p{}'),
  'www/sizes/a-large': 'x'.repeat(5000),
  'www/sizes/b-small': 'x',
};

let space;
let running;
beforeAll(async () => {
  space = await workspace(files);
  running = await space.serve([
    'file-server',
    '-l',
    `127.0.0.1:${space.port}`,
    '-r',
    'www',
    '-b',
    '-t',
    '-a',
    '-p',
    'br,gzip',
  ]);
});
afterAll(() => space[Symbol.asyncDispose]());

test('the command compresses, renders, finds sidecars and logs', async () => {
  const headers = { 'Accept-Encoding': 'zstd, gzip' };
  expect((await space.send('/sum.txt')).text).toBe('ab'.repeat(300));
  expect((await space.send('/sum.txt', { headers })).headers['content-encoding']).toBe('zstd');
  expect((await space.send('/a.css', { headers })).body).toEqual(files['www/a.css.gz']);
  await expect
    .poll(() => running.logs().some((entry) => entry.request?.uri === '/a.css'))
    .toBe(true);
});

test('the exported template works as a custom one', async () => {
  const { stdout } = await space.run(['file-server', 'export-template']);
  await using server = await startServer(
    ':{$PORT} {\n root {$DIR}\n file_server {\n browse {$DIR}/own.html\n}\n}',
    {
      files: { 'own.html': stdout.replace('<title>', '<title>Mine: ') },
    },
  );
  expect((await server.send('/')).text).toMatch(/<title>Mine: \/.*href="\.\/own\.html"/s);
});

describe.skipIf(lacks('chromium'))('in a browser', () => {
  const trouble = [];
  let browser;
  let page;
  beforeAll(async () => {
    const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
    browser = await chromium.launch({ executablePath: findTool('chromium'), args });
    page = await browser.newPage({
      baseURL: `http://127.0.0.1:${space.port}`,
      viewport: { width: 360, height: 700 },
    });
    for (const event of ['console', 'dialog', 'pageerror', 'requestfailed'])
      page.on(event, (what) => trouble.push([event, what]));
  });
  afterAll(() => browser?.close());

  const names = () =>
    page.$$eval('tbody tr:not([hidden]) bdi', (all) => all.map((each) => each.textContent));

  test('odd names stay text, fit a phone, and link to their files', async () => {
    await page.goto('/odd/');
    expect((await names()).sort()).toEqual(ODD_NAMES.toSorted());
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
    const links = await page.$$eval('tbody a:has(bdi)', (all) =>
      all.map((each) => [each.textContent, each.pathname]),
    );
    for (const [name, path] of links)
      expect((await space.send(path)).text).toBe(String(name.length));
    expect(trouble).toEqual([]);
  });

  test('the filter narrows a long listing', async () => {
    await page.goto('/many/');
    await page.fill('#filter', '1199');
    expect(await names()).toEqual(['1199']);
  });

  test('a heading sorts, and a breadcrumb leads up', async () => {
    await page.goto('/sizes/');
    await page.click('th >> text=Size');
    await page.waitForURL(/sort=size/);
    expect(await names()).toEqual(['b-small', 'a-large']);
    await page.click('h1 a');
    await page.waitForURL('/');
    expect(await names()).toContain('sizes/');
  });

  test('the colours follow the system', async () => {
    const background = async (colorScheme) => {
      await page.emulateMedia({ colorScheme });
      return page.evaluate('getComputedStyle(document.body).backgroundColor');
    };
    expect(await background('dark')).not.toBe(await background('light'));
  });
});
