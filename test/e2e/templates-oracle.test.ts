import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { findTool, lacks } from '../support/tools.ts';
import { workspace } from '../support/program.ts';

const templates = readFileSync(
  `${import.meta.dirname}/fixtures/templates/same-as-caddy.txt`,
  'utf8',
)
  .split('\n')
  .filter((line) => line && !line.startsWith('#'));

const server = {
  listen: ['127.0.0.1:{$PORT}'],
  routes: [{ handle: [{ handler: 'templates' }, { handler: 'file_server' }] }],
};

const files = {
  ...Object.fromEntries(
    templates.map((text, i) => [`${i}.html`, Buffer.from(text.replaceAll('⏎', '\n'))]),
  ),
  'parts/args.txt': 'args{{.Args}}',
  'parts/defines.txt': 'dropped{{define "greeting"}}hello {{.}}{{end}}',
  'config.json': JSON.stringify({
    admin: { disabled: true },
    apps: { http: { servers: { server } } },
  }),
};

/** Old versions of Caddy cut the connection when a template fails. */
async function outcome(space, index) {
  const headers = { Host: 'site.test:1', 'X-Test': ['a', 'b'], Cookie: 'id=7; x="y"' };
  const reply = await space
    .send(`/${index}.html?b=x+y&a=1&a=2`, { headers })
    .catch(() => undefined);
  return reply?.status === 200 ? reply.text : 'fails';
}

describe.skipIf(lacks('caddy'))('a Go template gives what it gives in Caddy', () => {
  const spaces = [];
  beforeAll(async () => {
    const env = { TZ: 'UTC' };
    spaces.push(
      await workspace(files, { env }),
      await workspace(files, { env, program: [findTool('caddy')] }),
    );
    await Promise.all(spaces.map((space) => space.serve(['run', '--config', 'config.json'])));
  });
  afterAll(() => Promise.all(spaces.map((space) => space[Symbol.asyncDispose]())));

  test.for(templates.map((text, index) => [text, index]))('%s', async ([, index]) => {
    const [ours, theirs] = await Promise.all(spaces.map((space) => outcome(space, index)));
    expect(ours).toBe(theirs);
  });
});
