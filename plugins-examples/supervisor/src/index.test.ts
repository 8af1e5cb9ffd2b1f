import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { startServer } from 'tsddy/testing';
import { describe, expect, test } from 'vitest';
import { describeError } from '../../../sdk/index.ts';
import { backend } from '../../../test/support/backends.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
import { isRunning, outputOf } from '../../../test/support/processes.ts';
import { pluginOf } from '../../../test/support/sites.ts';
import plugin from './index.ts';
import { nextDelay } from './keep-running.ts';
import { fillTemplates } from './template.ts';

const supervising = (lines) => `{\nsupervisor {\n${lines.replaceAll(' ; ', '\n')}\n}\n}\n`;
const start = (lines) => startServer(supervising(lines), { plugins: [plugin] });
const fieldsOf = (server, pattern) =>
  server.logs.filter(({ message }) => pattern.test(message)).map(({ fields }) => fields);
const pidsOf = (server) => fieldsOf(server, /process started/).map(({ pid }) => pid);
const endsOf = (server) => fieldsOf(server, /process (failed|exited)/);

test("the Caddyfile gives the JSON of Caddy's plugins", async () => {
  const { apps } = await adapterWith(plugin.modules).json(`{
    supervisor {
      php-fpm --nodaemonize {
        dir /srv ; env A b c ; user www-data ; replicas 0 ; restart_policy on_failure
        redirect_stdout file out.log ; redirect_stderr null
        termination_grace_period 30s ; stop_signal SIGQUIT ; on_reload restart
      }
      node worker.js
    }
    events { ; on cert_obtained exec systemctl reload mail ; }
  }`);
  const fpm = {
    command: ['php-fpm', '--nodaemonize'],
    dir: '/srv',
    env: { A: 'b c' },
    user: 'www-data',
    replicas: 0,
    restart_policy: 'on_failure',
    redirect_stdout: { type: 'file', file: 'out.log' },
    redirect_stderr: { type: 'null' },
    termination_grace_period: '30s',
    stop_signal: 'SIGQUIT',
    on_reload: 'restart',
  };
  expect(apps.supervisor).toEqual({ supervise: [fpm, { command: ['node', 'worker.js'] }] });
  expect(apps.events.subscriptions[0].handlers).toEqual([
    { handler: 'exec', command: 'systemctl', args: ['reload', 'mail'] },
  ]);
});

test.each([
  ['true { ; user no-such-user ; }', 'there is no user no-such-user'],
  ['true { ; redirect_stdout syslog ; }', '"syslog" is none of log'],
  ['true { ; termination_grace_period soon ; }', 'not a duration'],
  ['true { ; replicas -1 ; }', 'replicas'],
  ['true { ; dir "{{snakecase .Replica}}" ; }', 'cannot work out {{snakecase .Replica}}'],
])('%s is refused, with its line', async (lines, message) => {
  const refusal = await start(lines).catch(describeError);
  expect(refusal).toContain(message);
  expect(refusal).toMatch(/Caddyfile:4:/);
});

test("what Caddy's supervisor passes over gives a warning", async () => {
  const lines = 'true { ; stop_signal TERMINATE ; replica 2 ; restart_policy never ; }';
  const { warnings } = await adapterWith(plugin.modules).config(supervising(lines));
  expect(warnings.map(({ message }) => message).join()).toContain('did you mean "replicas"?');
  const empty = { restart_policy: '', termination_grace_period: '', user: '', dir: '' };
  const supervise = [{ command: ['sleep', '120'], stop_signal: 'TERMINATE', ...empty }];
  await using server = await startServer(
    { apps: { supervisor: { supervise } } },
    { plugins: [plugin] },
  );
  expect(JSON.stringify(server.logs)).toContain('so SIGINT is sent');
});

test.each([
  ['{{.Replica | add 8000}}', '8002'],
  ['{{ add (env "TSDDY_TEST_UNSET" | default "80") .Replica }}', '82'],
  ['{{printf "w-%02d-%s" .Replica "}}"}}', 'w-02-}}'],
  ['a {{- .Replica -}} b', 'a2b'],
  [
    '{{if eq .Replica 0}}a{{else if eq .Replica 1 2}}b{{if .Replica}}c{{end}}{{else}}d{{end}}',
    'bc',
  ],
  ['{{ternary `x` "y" (lt .Replica 3) | upper}}', 'X'],
  ['{"a":{"b":1}}', '{"a":{"b":1}}'],
])('for the third replica, %s is %s', (template, expected) => {
  expect(fillTemplates(template, 2, String)).toBe(expected);
});

test('each replica gets its folder, variables, templates and output', async () => {
  await using server =
    await start(`sh -c "echo $0 $A $PWD; echo err >&2" "{{add 80 (mul .Replica 2)}}" {
    dir {$DIR} ; env A {system.slash}{{.Replica}} ; replicas 2 ; restart_policy never
    redirect_stderr file {$DIR}/errors
  }`);
  await expect.poll(() => endsOf(server)).toHaveLength(2);
  expect(outputOf(server).sort()).toEqual([`80 /0 ${server.dir}`, `82 /1 ${server.dir}`]);
  expect(readFileSync(`${server.dir}/errors`, 'utf8')).toBe('err\nerr\n');
});

test.skipIf(process.getuid() !== 0)('a program runs as its user', async () => {
  await using server = await start('id -un { ; user nobody ; dir / ; restart_policy never ; }');
  await expect.poll(() => outputOf(server)).toEqual(['nobody']);
});

test.each([
  ['always', 'true', ['0s', '1s']],
  ['always', 'no-such-program', ['0s', '1s']],
  ['on_failure', 'false', ['0s', '1s']],
  ['on_failure', 'true', ['never']],
  ['never', 'false', ['never']],
])('with restart_policy %s, %s is restarted in %j', async (policy, command, waits) => {
  await using server = await start(`${command} { ; restart_policy ${policy} ; }`);
  await expect
    .poll(() =>
      endsOf(server)
        .map((each) => each.restart_in)
        .slice(0, 2),
    )
    .toEqual(waits);
});

test('the wait doubles up to five minutes, and a long run resets it', () => {
  let delay;
  const waits = Array.from({ length: 12 }, () => (delay = nextDelay(delay, 5)) / 1000);
  expect(waits).toEqual([0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]);
  expect(nextDelay(delay, 600_000)).toBe(0);
});

test('a program that ends well never waits for more than a second', () => {
  expect([nextDelay(60_000, 5, false), nextDelay(60_000, 2000, false)]).toEqual([1000, 0]);
});

test('a reload stops only what has changed, and before its successor starts', async () => {
  const unchanged = 'sleep 121 ; sleep 122 { ; on_reload restart ; }';
  await using server = await start(`sleep 120 ; ${unchanged}`);
  await expect.poll(() => pidsOf(server)).toHaveLength(3);
  const before = pidsOf(server);
  await server.reload(supervising(`${unchanged} ; sleep 123`));
  await expect.poll(() => pidsOf(server)).toHaveLength(5);
  expect(before.map(isRunning)).toEqual([false, true, false]);
  const messages = server.logs
    .map(({ message }) => message)
    .filter((each) => each.startsWith('process'));
  expect(messages.slice(3).join()).toBe(
    'process stopped,process stopped,process started,process started',
  );

  await server.reload('{\nadmin off\n}');
  await expect.poll(() => pidsOf(server).filter(isRunning)).toEqual([]);
});

test('a config that is validated or refused starts and stops nothing', async () => {
  await using taken = await backend(() => {});
  await using server = await start('sleep 120');
  const other = supervising('sleep 121');
  await server.host.inspect(await server.host.adapt('caddyfile', other, 'Caddyfile'), () => {});
  await expect(server.reload(`${other}:${taken.port}`)).rejects.toThrow(/in use/);
  await expect.poll(() => pidsOf(server).map(isRunning)).toEqual([true]);
  await server.stop();
  expect(pidsOf(server).map(isRunning)).toEqual([false]);
});

test('a program gets its stop signal, and the grace period to act on it', async () => {
  const script = "trap 'echo got it' USR1; echo ready; while :; do sleep 1; done 2>/dev/null";
  await using server = await start(
    `sh -c "${script}" { ; stop_signal SIGUSR1 ; termination_grace_period 1500ms ; }`,
  );
  await expect.poll(() => outputOf(server)).toEqual(['ready']);
  await server.stop();
  expect([outputOf(server), pidsOf(server).map(isRunning)]).toEqual([['ready', 'got it'], [false]]);
});

test('any template gives a whole number or a clear error', () => {
  const word = fc.oneof(
    fc.constantFrom('add', 'div', '(', ')', '.Replica', '0', '7'),
    fc.stringMatching(/^[^{}"]*$/),
  );
  const property = fc.property(fc.array(word), (words) => {
    let result;
    try {
      result = fillTemplates(`{{${words.join(' ')}}}`, 1, String);
    } catch (error) {
      result = error.message;
    }
    expect(result).toMatch(/^-?\d+$|^cannot work out/);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

describe('exec', () => {
  async function subscribed(handler, event = 'tested') {
    let events;
    const emitter = pluginOf({ emitter: (_, ctx) => ((events = ctx.events), {}) });
    const subscriptions = [{ events: [event], handlers: [{ handler: 'exec', ...handler }] }];
    const config = { apps: { emitter: {}, events: { subscriptions } } };
    const server = await startServer(config, { plugins: [plugin, emitter] });
    return Object.assign(server, { emit: (data) => events.emit(event, data) });
  }

  test('the data of an event stays text, within one argument', async () => {
    const args = ['[%s]', '{event.name}', '{event.data.name}', '{event.data.absent}'];
    await using server = await subscribed({ command: 'printf', args, foreground: true });
    await server.emit({ name: 'a b; $(id) {env.HOME}' });
    expect(outputOf(server)).toEqual(['[tested][a b; $(id) {env.HOME}][]']);
  });

  test('only a status in abort_codes aborts the event', async () => {
    const args = ['-c', 'exit $0', '{event.data.status}'];
    await using server = await subscribed({
      command: 'sh',
      args,
      foreground: true,
      abort_codes: [3],
    });
    const results = await Promise.all([0, 2, 3].map((status) => server.emit({ status })));
    expect(results.map(({ aborted }) => aborted)).toEqual([false, false, true]);
    expect(endsOf(server)).toMatchObject([{ error: 'exited with status 2' }]);
  });

  test('the emitter does not wait for the background, and the timeout ends it', async () => {
    await using server = await subscribed({ command: 'sleep', args: ['120'], timeout: '100ms' });
    await server.emit();
    expect(endsOf(server)).toEqual([]);
    await expect.poll(() => endsOf(server)).toMatchObject([{ error: 'timed out' }]);
  });

  test('a stop waits for the command of the event stopping', async () => {
    const handler = { command: 'sh', args: ['-c', 'sleep 0.2; pwd'], dir: '{$DIR}' };
    await using server = await subscribed(handler, 'stopping');
    await server.stop();
    expect(outputOf(server)).toEqual([server.dir]);
  });
});
