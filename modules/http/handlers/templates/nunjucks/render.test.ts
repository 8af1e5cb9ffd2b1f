import { writeFile } from 'node:fs/promises';
import http from 'node:http';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startServer } from '../../../../../test/kit/index.ts';

const files = {
  'secret.txt': 'SECRET',
  'www-other/a.html': '{{ 1 + 1 }}',
  'www/layouts/base.njk':
    '<title>{{ title or "none" }}</title>{% block body %}base{% endblock %}{% include "./foot.njk" %}',
  'www/layouts/foot.njk': '<hr>',
  'www/args.njk': '<b>{{ Args[0] }}</b>',
  'www/macros.njk': '{% macro twice(x) %}{{ x }}{{ x }}{% endmacro %}',
  'www/self.njk': '{% include "self.njk" %}',
  'www/bad.njk': '\n{% if %}',
  'www/post.md': '---\ntitle: A & B\ndate: 2024-03-05\n---\n*hi*',
};

let server;
beforeAll(async () => {
  server = await startServer(
    `:{$PORT} {
      root {$DIR}/www
      templates {
        engine nunjucks
      }
      respond /generated "{{ 1 + 1 }}"
      handle_path /other/* {
        file_server {
          root {$DIR}/www-other
        }
      }
      file_server
    }`,
    { files },
  );
});
afterAll(() => server.stop());

async function render(template) {
  await writeFile(`${server.dir}/www/page.html`, template);
  return server.send('/page.html?q=%3Cb%3E');
}

test.for([
  [
    '{% extends "layouts/base.njk" %}{% block body %}page {{ super() }}{% endblock %}',
    '<title>none</title>page base<hr>',
  ],
  ['{% extends "./layouts/base.njk" %}{% set title = "T" %}', '<title>T</title>base<hr>'],
  [
    '{{ Req.URL.Query.Get("q") }} {{ Req.URL }} {{ Host }} {{ Req.URL.Query.q[0] | safe }}',
    '&lt;b&gt; /page.html?q=%3Cb%3E localhost <b>',
  ],
  [
    '{% import "macros.njk" as m %}{{ m.twice("<") }}{{ include("args.njk", "<") }}',
    '&lt;&lt;<b>&lt;</b>',
  ],
  ['{{ "a.md" | trimSuffix(".md") | upper }} {{ add(1, 2) }} {{ printf("%03d", 7) }}', 'A 3 007'],
  [
    '{% set doc = readFile("post.md") | splitFrontMatter %}{{ doc.Meta.title }} {{ dateInZone("Jan 2", doc.Meta.date, "UTC") }} {{ doc.Body | markdown }}',
    'A &amp; B Mar 5 <p><em>hi</em></p>\n',
  ],
  [
    '{% for i in range(2) %}{% include "layouts/foot.njk" %}{{ httpInclude("/generated") }}{% endfor %}',
    '<hr>{{ 1 + 1 }}'.repeat(2),
  ],
  ['a{% include "none" ignore missing %}', 'a'],
])('%s gives %s', async ([template, text]) => {
  expect(await render(template)).toMatchObject({ status: 200, text });
});

test.for([
  ['{% include "../secret.txt" %}', /not found/],
  ['{% include "../www-other/a.html" %}', /not found/],
  ['{% include "bad.njk" %}', /bad\.njk.*Line 2/s],
  ['\n{{ nothing() }}', /page\.html.*Line/s],
  ['{% include "self.njk" %}', /stack|nest/],
  [
    '{% set r = range(100000) %}{% for a in r %}{% for b in r %}0123456789012345678901234567890123456789{% endfor %}{% endfor %}',
    /too large|runs for over/,
  ],
])('%j gives 500', async ([template, message]) => {
  expect(await render(template)).toMatchObject({ status: 500, text: '' });
  expect(server.logs.findLast(({ level }) => level === 'error').message).toMatch(message);
});

test('httpError answers with its status', async () => {
  expect((await render('{{ httpError(403) }}')).status).toBe(403);
});

test.for(['/generated', '/other/a.html'])(
  "%s is not one of the site's files, and is not run",
  async (target) => {
    expect((await server.send(target)).text).toBe('{{ 1 + 1 }}');
  },
);

test('a page that moves to the pool keeps its layout and its request', async () => {
  const body = '{{ range(100000) | length }} {{ Req.URL.Path }} {{ "*a*" | markdown }}';
  const { text } = await render(
    `{% extends "layouts/base.njk" %}{% block body %}${body}{% endblock %}`,
  );
  expect(text).toBe('<title>none</title>100000 /page.html <p><em>a</em></p>\n<hr>');
});

test.for([
  `{{ r/(a+)+$/.test("${'a'.repeat(60)}b") }}`,
  '{{ range.constructor("for (;;);")() }}',
  '{{ ("x" + " " | center(60000) | replace(" ", "                ") + "x") | trim }}',
])('%s cannot be interrupted, and so does not run on the thread that serves', async (template) => {
  await writeFile(`${server.dir}/www/slow.html`, template);
  let hasEnded = false;
  const slow = http.get({ host: '127.0.0.1', port: server.port, path: '/slow.html', agent: false });
  slow.on('error', () => {}).on('response', () => (hasEnded = true));
  for (let count = 0; count < 20; count++) expect((await render('{{ 1 + 2 }}')).text).toBe('3');
  expect(hasEnded).toBe(false);
  slow.socket.resetAndDestroy();
});
