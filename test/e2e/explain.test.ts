import { existsSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { workspace } from '../support/program.ts';

const Caddyfile = `example.com {
  root * www
  handle_path /api/* {
    rewrite * /v1{uri}
    reverse_proxy 127.0.0.1:9
  }
  @upload {
    method PUT
    header X-Key k
  }
  respond @upload 201
  try_files {path} {path}.html
  file_server
  handle_errors {
    respond "sorry"
  }
}
:8080 {
  header X-A b
}
`;

let space;
beforeAll(async () => (space = await workspace({ Caddyfile, 'www/page.html': 'page' })));
afterAll(() => space[Symbol.asyncDispose]());

async function explain(...args) {
  const { status, stdout } = await space.run(['explain', ...args]);
  expect(status).toBe(0);
  return stdout
    .trim()
    .split('\n')
    .map((line) => line.trim().replace(/\s+/g, ' '));
}

describe.concurrent('tsddy explain', () => {
  test('shows the site, each directive and each rewrite, and leaves the back end alone', async () => {
    expect(await explain('https://example.com/api/users?page=2')).toEqual([
      'GET https://example.com/api/users?page=2 reaches the server srv0 on :443',
      'Caddyfile:1 example.com',
      'Caddyfile:2 root * www',
      'Caddyfile:3 handle_path /api/*',
      'GET /api/users?page=2 becomes GET /users?page=2',
      'Caddyfile:4 rewrite * /v1{uri}',
      'GET /users?page=2 becomes GET /v1/users?page=2',
      'Caddyfile:5 reverse_proxy 127.0.0.1:9',
      'Answered by reverse_proxy, for GET /v1/users?page=2.',
    ]);
    expect(existsSync(`${space.dir}/data`)).toBe(false);
  });

  test('takes a method and headers', async () => {
    const lines = await explain('-X', 'PUT', '-H', 'X-Key: k', 'example.com/x');
    expect(lines.slice(-2)).toEqual([
      'Caddyfile:11 respond @upload 201',
      'Answered with 201 Created.',
    ]);
  });

  test('looks for files, and follows an error into its routes', async () => {
    expect(await explain('example.com/page')).toContain('GET /page becomes GET /page.html');
    expect((await explain('example.com/none')).join('\n')).toMatch(
      /fails with 404.*respond "sorry"/s,
    );
  });

  test.each([
    ['http://example.com/a', 'Answered with 308 Permanent Redirect, to https://example.com/a'],
    [
      'https://other.example',
      'No site or route matches, so the client gets an empty 200. If no certificate covers the name, its TLS handshake fails first.',
    ],
    [
      'localhost:8080',
      'Caddyfile:18 :8080\nCaddyfile:19 header X-A b\nNothing answers it, so the client gets an empty 200.',
    ],
    ['https://localhost:8080', 'Port 8080 speaks http, not https'],
    ['localhost:1', 'Nothing listens on port 1.'],
  ])('says what becomes of %s', async (url, outcome) => {
    expect((await explain(url)).join('\n')).toContain(outcome);
  });
});
