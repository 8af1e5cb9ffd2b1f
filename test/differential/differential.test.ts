import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { send } from '../kit/client.ts';
import { startServer } from '../kit/index.ts';
import { startTool } from '../support/peer.ts';
import { freePort } from '../kit/ports.ts';
import { caddyVersion, lacksCaddy } from '../support/tools.ts';
import { generate } from './cases.ts';
import { startComparison } from './compare.ts';

/** What leads to one of the differences that docs/caddyfile.md lists. */
const KNOWN = {
  tls: /get_certificate|^(?=[^]*\*\.)[^]*on_demand/,
  'many-sites': /get_certificate|\*\./,
  layout: /a#b/,
};

describe.skipIf(lacksCaddy('2.11') || caddyVersion() !== '2.11.2')('beside Caddy 2.11.2', () => {
  let comparison;
  beforeAll(async () => void (comparison = await startComparison()));
  afterAll(() => comparison?.stop());

  test.each([
    ['tls', 300],
    ['many-sites', 150],
    ['long-block', 30],
    ['routes', 100],
    ['matchers', 100],
  ])('generated Caddyfiles of the kind %s adapt to the same JSON', async (kind, count) => {
    let compared = 0;
    for (const text of generate(kind, 7, count).filter((each) => !KNOWN[kind]?.test(each))) {
      const { differences, isAdapted } = await comparison.compare(text);
      if (!isAdapted) continue;
      expect(differences, text).toEqual([]);
      compared++;
    }
    expect(compared).toBeGreaterThan(count / 20);
  });

  test('a file has the same ETag', async () => {
    await using stack = new AsyncDisposableStack();
    const site = 'http://:{$PORT}\nroot {$DIR}\nfile_server';
    const ours = stack.use(await startServer(site, { files: { 'a.txt': 'text' } }));
    const port = await freePort();
    const args = ['file-server', '--listen', `127.0.0.1:${port}`, '--root', ours.dir];
    const env = { ...process.env, XDG_DATA_HOME: ours.dir, XDG_CONFIG_HOME: ours.dir };
    await startTool(stack, ['caddy', ...args], port, { env });
    const { etag } = (await send(port, '/a.txt')).headers;
    expect(etag).toMatch(/^"\w{13}"$/);
    expect((await ours.send('/a.txt')).headers.etag).toBe(etag);
  });

  test('untidy Caddyfiles are formatted to the same text', async () => {
    const cases = generate('layout', 7, 25).filter((text) => !KNOWN.layout.test(text));
    for (const text of cases) {
      const { differences } = await comparison.compare(text, ['fmt']);
      expect(
        differences.filter(({ kind }) => kind.startsWith('fmt')),
        text,
      ).toEqual([]);
    }
    expect(cases.length).toBeGreaterThan(10);
  });
});
