import { writeFile } from 'node:fs/promises';
import http from 'node:http';
import { gunzipSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { defineModule, definePlugin, field, HttpError } from '../../../../sdk/index.ts';
import { startServer } from '../../../../test/kit/index.ts';

let calls = 0;
const extension = defineModule({
  id: 'http.handlers.templates.functions.greeter',
  description: 'For tests.',
  schema: field.object({ word: field.string('A greeting.') }),
  provision: ({ word }) => ({
    functions: () => ({
      greet: ({ request }, name) => `${word} ${name} by ${request.method}`,
      later: async (_, data) => ({ data, call: ++calls, method() {} }),
      refuse() {
        throw new HttpError(451);
      },
    }),
  }),
});

const files = {
  'secret.txt': 'SECRET',
  'www/echo.html': '{{.Req.URL.Query.Get "q"}}',
  'www/part.tpl': '{{add 1 2}}',
  'www/bad.tpl': 'fine\n  {{index (list) 3}}',
  'www/self.tpl': '{{include "self.tpl"}}',
  'www/packed.html': '{{repeat 600 "a"}}',
  'www/packed.html.gz': gzipSync('{{source}}'),
  'www/video.mp4': '0123456789',
};

let server;
beforeAll(async () => {
  server = await startServer(
    `:{$PORT} {
      root {$DIR}/www
      encode gzip
      handle /custom {
        header Content-Type application/x-custom
        templates {
          mime application/x-custom
          between [[ ]]
          root {$DIR}
        }
        respond \`{{a}} [[- readFile "secret.txt" -]] !\`
      }
      handle {
        templates {
          extensions {
            greeter {
              word hello
            }
          }
        }
        file_server {
          precompressed
        }
      }
    }`,
    { files, plugins: [definePlugin({ modules: [extension] })] },
  );
});
afterAll(() => server.stop());

async function render(template, options) {
  await writeFile(`${server.dir}/www/page.html`, template);
  return server.send('/page.html', options);
}

const lastError = () => server.logs.findLast(({ level }) => level === 'error').message;

test.for([
  ['{{range 3}}{{.}}{{end}}{{range $i := 0}}a{{else}}none{{end}}', '012none'],
  ['{{$d := dict}}{{$d.x.y}}', '<no value>'],
  ['{{with 0}}a{{else with 2}}{{.}}{{end}}', '2'],
  ['{{$v := 0}}{{range $v = list 1 2}}{{end}}{{$v}}', '2'],
  ['[{{(split "," "a")._3}}] {{.Req.URL.Query.none}}', '[] []'],
  ['{{slice "héllo" 1 3}} {{pathEscape "a b/c?é"}}', 'é a%20b%2Fc%3F%C3%A9'],
  ['{{readFile "part.tpl"}} {{include "part.tpl"}} {{httpInclude "/part.tpl"}}', '{{add 1 2}} 3 3'],
  [
    '{{with fileStat "/part.tpl"}}{{.Name}} {{.Size}} {{.IsDir}} {{gt .ModTime.Year 2000}}{{end}}',
    'part.tpl 11 false true',
  ],
  ['{{.ClientIP}} {{ph "http.request.uri"}} {{ph "system.slash"}}', '127.0.0.1 /page.html /'],
  ['{{humanize "size" 2048}}', '2.0 kB'],
  [
    '{{greet "you"}}, {{maybe "greet" "me"}}{{maybe "absent" 1}}',
    'hello you by GET, hello me by GET',
  ],
  [
    '{{with later (dict "n" 1)}}{{add .data.n 1}} {{.method}} {{.constructor}}{{end}}',
    '2 <no value> <no value>',
  ],
  ['{{httpInclude "/echo.html?q=%7B%7Badd+1+1%7D%7D"}}', '{{add 1 1}}'],
  [
    '{{fileExists "../secret.txt"}} {{fileExists "a\\x00"}} [{{ph (print "file." (ph "http.vars.root") "/../secret.txt")}}]',
    'false false []',
  ],
])('%s gives %s', async ([template, text]) => {
  expect(await render(template)).toMatchObject({ status: 200, text });
});

test.for([
  ['a\nb {{if}}', /page\.html:2:3: a value is missing/],
  ['{{uper "a"}}', /page\.html:1:3: .*did you mean "upper"/],
  ['{{include "bad.tpl"}}', /bad\.tpl:2:5: index: the index 3 is out of range/],
  ['{{include "../secret.txt"}}', /there is no file/],
  ['{{include "self.tpl"}}', /nest over 200 deep/],
  ['{{define "a"}}{{template "a"}}{{end}}{{template "a"}}', /nest over 200 deep/],
  ['{{httpInclude "/page.html"}}', /status 500/],
  ['{{range 100000}}{{repeat 100000 "a"}}{{end}}', /too large/],
  ['{{$s := "a"}}{{range 99}}{{$s = print $s $s}}{{end}}', /too large/],
  ['{{until 9999999999}}', /too large/],
  ['{{repeat 2000000 "a" | splitList ""}}', /too large/],
  ['{{range 9999999999}}{{end}}', /steps|runs for over/],
  ['{{$d := dict}}{{set $d "d" $d}}', /page\.html:1:15/],
  ['{{.Req.URL.constructor}}', /has no field constructor/],
])('%j gives 500, and its place only in the log', async ([template, message]) => {
  expect(await render(template)).toMatchObject({ status: 500, text: '' });
  expect(lastError()).toMatch(message);
});

test.for([
  ['{{httpError 404}}', 404],
  ['{{refuse}}', 451],
])('%s answers %i', async ([template, status]) => {
  expect((await render(template)).status).toBe(status);
});

test('effects happen once, although the template has to wait between them', async () => {
  calls = 0;
  const { text, headers } = await render(
    '{{$r := uuidv4}}{{range 3}}{{$.RespHeader.Add "X-N" $r}}{{(later 0).call}}{{end}} {{$r}}',
  );
  const [numbers, random] = text.split(' ');
  expect([numbers, headers['x-n']]).toEqual(['123', Array(3).fill(random).join(', ')]);
});

test('a template is rendered whole, whatever range, date or sidecar there is', async () => {
  const headers = { Range: 'bytes=0-5,7-8', 'If-None-Match': '*', 'Accept-Encoding': 'gzip' };
  const reply = await server.send('/packed.html', { headers });
  expect(gunzipSync(reply.body).toString()).toBe('a'.repeat(600));
  for (const name of ['etag', 'last-modified', 'accept-ranges'])
    expect(reply.headers).not.toHaveProperty(name);
  expect((await server.send('/packed.html', { method: 'HEAD' })).headers['content-length']).toBe(
    '600',
  );
  expect((await server.send('/video.mp4', { headers: { Range: 'bytes=0-1' } })).text).toBe('01');
});

test('bytes that are not UTF-8 come out as they were', async () => {
  const { body } = await render(Buffer.from('caf\xe9 {{1}}', 'latin1'));
  expect(body.toString('latin1')).toBe('caf\xe9 1');
});

test('a template reads a posted form', async () => {
  await using forms = await startServer(
    ':{$PORT} {\n templates\n respond `{{.Req.FormValue "a"}}`\n}',
  );
  const headers = { 'Content-Type': 'application/x-www-form-urlencoded' };
  expect((await forms.send('/', { method: 'POST', headers, body: 'a=b+c' })).text).toBe('b c');
});

test('mime, between and root apply', async () => {
  expect((await server.send('/custom')).text).toBe('{{a}}SECRET!');
});

test('code is highlighted, with the classes of highlight.js and of Chroma', async () => {
  const { text } = await render('{{markdown "```js\\nlet a = b < 1\\n```"}}');
  expect(text).toContain(
    '<code class="hljs language-js"><span class="hljs-keyword k">let</span> a = b &lt;',
  );
});

/** Makes a list too long for the thread that serves. */
const TO_THE_POOL = '{{$_ := until 100000}}';

test('a template that moves to the pool sees the same request, and repeats no effect', async () => {
  const template = (middle) =>
    `{{$r := uuidv4}}{{.RespHeader.Add "X-N" $r}}{{(later 0).call}}${middle}{{(later 0).call}}
    {{eq $r (.RespHeader.Get "X-N")}} {{.Req.URL}} {{.OriginalReq.Method}} {{.Cookie "c"}} {{.Req.Header.Get "A"}}
    {{.ClientIP}} {{.RemoteIP}} {{.Req.TLS}} {{.Req.ContentLength}} {{.Req.Proto}} {{ph "http.request.uri"}}
    {{include "part.tpl"}} {{httpInclude "/part.tpl"}} {{(fileStat "part.tpl").Size}} {{listFiles "/"}}
    {{greet "you"}} {{markdown "# a"}} {{regexFind "b+" "abbc"}}`;
  const texts = [];
  for (const middle of ['', TO_THE_POOL]) {
    calls = 0;
    const { text, headers } = await render(template(middle), {
      headers: { Cookie: 'c=1', A: 'é' },
    });
    expect([calls, headers['x-n'].length]).toEqual([2, 36]);
    texts.push(text);
  }
  expect(texts[0]).toMatch(/^12\s+true \/page.html GET 1/);
  expect(texts[1]).toBe(texts[0]);
});

test.for([
  ['{{httpError 404}}', 404],
  ['{{refuse}}', 451],
  ['{{include "bad.tpl"}}', 500],
])('in the pool, %s answers %i', async ([template, status]) => {
  expect((await render(TO_THE_POOL + template)).status).toBe(status);
});

test('templates in the pool can wait for more templates that need it', async () => {
  const levels = [1, 2, 3];
  for (const level of levels) {
    const inner = level < 3 ? `{{httpInclude "/level${level + 1}.html"}}` : '';
    await writeFile(`${server.dir}/www/level${level}.html`, `${TO_THE_POOL}${level}${inner}`);
  }
  expect((await server.send('/level1.html')).text).toBe('123');
});

test.for([
  ['a loop', '{{range 4000000}}{{$_ := repeat 60000 "a" | upper}}{{end}}'],
  [
    'one call',
    '{{$l := list}}{{range 60}}{{$l = list $l $l}}{{end}}{{deepEqual $l (deepCopy $l)}}',
  ],
  ['a pattern', '{{regexReplaceAll "(a|b)*c|a" (repeat 30000 "ab") ""}}'],
  ['Markdown', '{{markdown (print (repeat 40000 "_a*") (repeat 20000 "[a]("))}}'],
])('while %s takes long, others are served, and leaving ends it', async ([, template]) => {
  await writeFile(`${server.dir}/www/slow.html`, template);
  let hasEnded = false;
  const slow = http.get({ host: '127.0.0.1', port: server.port, path: '/slow.html', agent: false });
  slow.on('error', () => {}).on('response', () => (hasEnded = true));
  for (let count = 0; count < 20; count++) expect((await render('{{add 1 2}}')).text).toBe('3');
  expect(hasEnded).toBe(false);
  slow.socket.resetAndDestroy();
  expect((await render(`${TO_THE_POOL}ok`)).text).toBe('ok');
});

test('a long text in another encoding survives being converted in slices', async () => {
  const bytes = Buffer.concat(
    Array(30_000).fill(Buffer.concat([Buffer.from('é€😀'), Buffer.of(0xe9, 97)])),
  );
  expect((await render(bytes)).body.equals(bytes)).toBe(true);
  const { text } = await render(
    Buffer.concat([Buffer.from('{{contains "\\xe2" `'), bytes, Buffer.from('`}}')]),
  );
  expect(text).toBe('false');
});
