import { execFileSync } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { workspace } from '../support/program.ts';

let space;
beforeAll(async () => {
  space = await workspace({
    Caddyfile: Buffer.from('\ufeff:8080 {\r\n\trespond {$A} {$B}\r\n}', 'utf16le'),
    'a.env': 'A=file\nB=201\n',
    'good.yml': 'workers: 1\n',
    'typo.toml': '[apps.http.servers.main]\nlistn = [":8080"]\n',
    'site.conf': 'localhost\n',
  });
});
afterAll(() => space[Symbol.asyncDispose]());

test.for([
  ['version', /^v\d+\.\d+\.\d+\n$/],
  ['validate -c=good.yml', /^Valid configuration\n$/],
  ['adapt --envfile a.env', /"body":"set"/],
  ['reload --help', /-f, --force/],
  ['list-modules --versions --packages', /^http v[\d.]+ tsddy$[^]*Standard modules: \d+/m],
  ['describe respond', /^http\.handlers\.static_response\n[^]*status_code/],
  ['build-info', /^node\tv\d+/m],
  ['environ --envfile a.env', /^tsddy\.AppDataDir=.*data\/tsddy$[^]*^B=201$/m],
])('"%s" succeeds', async ([line, output]) => {
  const result = await space.run(line.split(' '), { env: { A: 'set' } });
  expect(result).toMatchObject({ status: 0, stdout: expect.stringMatching(output) });
});

test.for([
  ['valdate', 'unknown command "valdate"; did you mean "validate"?'],
  ['validate --confg x', 'unknown flag --confg; did you mean "--config"?'],
  ['run -c none.json', 'cannot read none.json: there is no such file'],
  ['validate -c typo.toml', 'typo.toml:2: unknown field "listn"; did you mean "listen"?'],
  ['validate -c site.conf', '--adapter names another format'],
  ['stop --address unix/none.sock', 'cannot reach the admin API at unix/none.sock'],
  ['manpage', '--directory is required'],
])('"%s" fails with one clear message', async ([line, message]) => {
  const { status, stderr } = await space.run(line.split(' '));
  expect([status, stderr]).toEqual([1, expect.stringContaining(message)]);
  expect(stderr).not.toMatch(/^\s+at .*:\d+:\d+/m);
});

test('list-modules --json gives each module with its schema', async () => {
  const modules = JSON.parse((await space.run(['list-modules', '--json'])).stdout);
  expect(modules.find(({ module_name }) => module_name === 'admin')).toMatchObject({
    module_type: 'standard',
    schema: { properties: { listen: { type: 'string' } } },
  });
});

test('bash completes commands and flags with the script', async () => {
  const { stdout: script } = await space.run(['completion', 'bash']);
  const complete = (...words) => {
    const call = `COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _tsddy; echo "\${COMPREPLY[@]}"`;
    return String(execFileSync('bash', ['-c', `${script}${call}`, 'bash', 'tsddy', ...words]));
  };
  expect(complete('val')).toBe('validate\n');
  expect(complete('run', '--env')).toBe('--envfile --environ\n');
});

test('manpage writes a page for the program and for each command', async () => {
  await space.run(['manpage', '-o', 'man/8']);
  const read = (name) => readFile(path.join(space.dir, 'man/8', name), 'utf8');
  expect(await read('tsddy.8')).toContain('tsddy\\-list\\-modules(8)');
  expect(await read('tsddy-run.8')).toContain('\\fB\\-w, \\-\\-watch\\fR');
});

test('respond prints the port that it chose, and fills it into the body', async () => {
  const flags = ['-l', '127.0.0.1:0', '-H', 'x-a: 1', '-s', '201', '#{{.N}} on {{ .Port }}'];
  await using running = space.start(['respond', ...flags]);
  await expect.poll(() => running.stdout).toMatch(/^Server address: 127\.0\.0\.1:\d+\n$/);
  const address = new URL(`http://${running.stdout.split(' ')[2]}`);
  const reply = await fetch(address);
  expect([reply.status, reply.headers.get('x-a')]).toEqual([201, '1']);
  expect(await reply.text()).toBe(`#0 on ${address.port}`);
});
