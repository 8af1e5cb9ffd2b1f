import { expect, test } from 'vitest';
import { serveEach } from '../../../../test/support/directives.ts';

const PLAIN = 'templates\nrespond `{{add 1 1}}:{query.q}`';
const CUSTOM = 'templates {\nbetween [[ ]]\n}\nrespond `[[add 1 1]]:{query.q}`';
const PASSED_ON = 'vars q {query.q}\ntemplates\nrespond `{{add 1 1}}:{vars.q}`';
const NOT_RUN = 'templates\nheader Content-Type text/csv\nrespond `2:{query.q}`';
const IN_STRING = 'templates\nrespond `{{upper "{query.q}"}}`';
const sites = serveEach([PLAIN, CUSTOM, PASSED_ON, NOT_RUN, IN_STRING]);
const ask = (site, text) => sites.send(site, `/?q=${encodeURIComponent(text)}`);

test.each([PLAIN, CUSTOM, PASSED_ON, NOT_RUN])(
  '%j leaves what a client sent as text',
  async (site) => {
    const text = '{{env "HOME"}} [[env `HOME`]]';
    expect((await ask(site, text)).text).toBe(`2:${text}`);
  },
);

test('a client cannot end the string that its text stands in', async () => {
  expect((await ask(IN_STRING, 'a')).text).toBe('A');
  expect(await ask(IN_STRING, '" | print (env "HOME") "')).toMatchObject({ status: 500, text: '' });
});
