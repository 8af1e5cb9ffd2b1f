import { existsSync } from 'node:fs';
import net from 'node:net';
import { once } from 'node:events';
import { Ajv } from 'ajv';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { standardBuild } from '../builder/standard-build.ts';
import { defineModule, definePlugin, describeError, field } from '../sdk/index.ts';
import { freePort, startServer } from '../test/kit/index.ts';
import { pluginOf, respond, site } from '../test/support/sites.ts';
import { Server } from './index.ts';

const STEPS = ['validate', 'start', 'activate', 'stop', 'drain', 'cleanup'];

/** An app and a handler that record their steps, and fail at the one that their config names. */
function recorder() {
  const steps = [];
  const provision = async ({ name, failAt, hangAt, children }, ctx) => {
    await ctx.loadAll('http.handlers', children);
    const step = (what) => () => {
      steps.push(`${what} ${name}`);
      if (what === failAt) throw new Error(`${name} broke`);
      return what === hangAt ? new Promise(() => {}) : undefined;
    };
    await step('provision')();
    return { handle() {}, ...Object.fromEntries(STEPS.map((what) => [what, step(what)])) };
  };
  return { steps, plugins: [pluginOf({ parent: provision, 'http.handlers.child': provision })] };
}
const family = (parent, ...children) => ({
  apps: {
    parent: { ...parent, children: children.map((each) => ({ handler: 'child', ...each })) },
  },
});
const refusal = (promise) => promise.then(() => 'accepted', describeError);

describe('the lifecycle', () => {
  test('children come up before their parent and go down after it', async () => {
    const { steps, plugins } = recorder();
    await (await startServer(family({ name: 'P' }, { name: 'c' }), { plugins })).stop();
    expect(steps.join(', ')).toBe(
      'provision c, validate c, provision P, validate P, start c, start P, activate c, activate P, ' +
        'stop P, stop c, drain P, drain c, cleanup P, cleanup c',
    );
  });

  test.each(['itself', 'a part'])(
    'a singleton that a module declares in %s is validated',
    async (where) => {
      const steps = [];
      const provision = async (config, ctx) => {
        const declare = async (_, own) =>
          own.singleton('one', () => ({
            async validate() {
              steps.push('validate');
              if (config.bad) throw new Error('the singleton refuses');
            },
            start: () => void steps.push('start'),
            cleanup: () => void steps.push('cleanup'),
          }));
        await (where === 'itself' ? declare(config, ctx) : ctx.defer(config, declare));
        return {};
      };
      const plugins = [pluginOf({ owner: provision })];
      await using server = await startServer({ apps: { owner: {} } }, { plugins });
      expect(await refusal(server.reload({ apps: { owner: { bad: true } } }))).toBe(
        'the singleton refuses\n  in owner at /apps/owner',
      );
      expect(steps).toEqual(['validate', 'start', 'validate', 'cleanup']);
    },
  );

  test.each([
    ['provision', 'cleanup a'],
    ['validate', 'cleanup b, cleanup a'],
    ['start', 'stop a, drain a, cleanup new, cleanup b, cleanup a'],
  ])('a failure in %s undoes the new config and leaves the old one', async (failAt, undone) => {
    const { steps, plugins } = recorder();
    await using server = await startServer(family({ name: 'old' }), { plugins });
    const next = family({ name: 'new' }, { name: 'a' }, { name: 'b', failAt });
    expect(await refusal(server.reload(next))).toBe(
      'b broke\n  in http.handlers.child at /apps/parent/children/1',
    );
    expect(steps.slice(steps.indexOf(`${failAt} b`) + 1).join(', ')).toBe(undone);
    expect(server.host.current().json.apps.parent.name).toBe('old');
  });

  test.each([
    ['provision', 'provision did not finish in 5 minutes'],
    ['validate', 'validate did not finish in 5 minutes'],
    ['start', 'start did not finish in 5 minutes'],
    ['stop', 'accepted'],
    ['cleanup', 'accepted'],
  ])('a plugin that hangs in %s blocks neither reloads nor the stop', async (hangAt, outcome) => {
    const { steps, plugins } = recorder();
    await using server = await startServer({}, { plugins });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const first = refusal(server.reload(family({ name: 'slow', hangAt })));
    const second = first.then(() => server.reload(family({ name: 'next' })));
    await vi.waitFor(() => expect(steps).toContain(`${hangAt} slow`), 10_000);
    await vi.advanceTimersByTimeAsync(5 * 60_000);
    expect(await first).toContain(outcome);
    await second;
    expect(steps).toContain('activate next');
  });

  test('inspecting a config starts nothing and writes nothing', async () => {
    const { steps, plugins } = recorder();
    await using server = await startServer({}, { plugins });
    await server.host.inspect({ json: family({ name: 'P' }) }, () => {});
    expect(steps).toEqual(['provision P', 'validate P', 'cleanup P']);
    expect(existsSync(`${server.dir}/data`)).toBe(false);
  });

  test('a pooled resource outlives reloads and is disposed of with its last user', async () => {
    const events = [];
    const provision = ({ key }, ctx) => {
      ctx.pool(
        key,
        () => events.push(`open ${key}`),
        () => void events.push(`close ${key}`),
      );
      return {};
    };
    const using = (key) => ({ apps: { user: { key } } });
    const server = await startServer(using('a'), { plugins: [pluginOf({ user: provision })] });
    await server.reload(using('a'));
    await server.reload(using('b'));
    await server.stop();
    expect(events).toEqual(['open a', 'open b', 'close a', 'close b']);
  });

  test('when a second listener cannot bind, the first is released and the old site serves on', async () => {
    await using server = await startServer(site([{ handle: [respond('old')] }]));
    const [first, taken] = [await freePort(), await freePort()];
    await using other = net.createServer().listen(taken, '127.0.0.1');
    await once(other, 'listening');
    const next = site([], { listen: [`:${first}`, `:${taken}`] });
    expect(await refusal(server.reload(next))).toMatch(
      `cannot listen on 127.0.0.1:${taken}: the address is already in use`,
    );
    expect((await server.send('/')).text).toBe('old');
    await using again = net.createServer().listen(first, '127.0.0.1');
    await once(again, 'listening');
  });

  test('apps that need each other are refused', async () => {
    const plugins = [pluginOf({ a: (_, ctx) => ctx.app('b'), b: (_, ctx) => ctx.app('a') })];
    expect(await refusal(startServer({ apps: { a: {} } }, { plugins }))).toMatch('a > b > a');
  });
});

describe('a bad config', () => {
  const handler = (config) => site([{ handle: [config] }]);
  const at = '/apps/http/servers/main/routes/0/handle/0';
  test.each([
    [
      handler({ handler: 'static_respons' }),
      `unknown module http.handlers.static_respons; did you mean "static_response"?\n  in http at ${at}`,
    ],
    [
      handler(respond('', { closee: true })),
      `unknown field "closee"; did you mean "close"?\n  in http.handlers.static_response at ${at}/closee`,
    ],
    [
      handler(respond(7)),
      `"body" must be text, not 7\n  in http.handlers.static_response at ${at}/body`,
    ],
    [handler({}), 'the field "handler" is required here'],
    [site([], { idle_timeout: '5 min' }), '"5 min" is not a duration'],
    [{ app: {} }, 'unknown field "app"; did you mean "apps"?'],
    [{ apps: { logging: {} } }, '"logging" is not an app'],
  ])('case %# names its cause and place', async (config, message) => {
    expect(await refusal(startServer(config))).toContain(message);
  });

  test('an instance without the method of its namespace is refused', async () => {
    const plugins = [pluginOf({ 'http.handlers.idle': () => ({}) })];
    const refused = await refusal(startServer(handler({ handler: 'idle' }), { plugins }));
    expect(refused).toMatch('provision must return an object with the method handle');
  });
});

describe('the registry', () => {
  test('two modules with one ID name both packages', () => {
    const plugin = pluginOf({ 'http.handlers.twin': () => ({}) });
    const plugins = ['@a/one', '@b/two'].map((name) => ({ package: name, version: '1', plugin }));
    expect(() => new Server(standardBuild(plugins))).toThrow(
      'the module ID http.handlers.twin is defined by both @a/one and @b/two',
    );
  });

  test('defaults of a schema are filled in, and null counts as absent', async () => {
    let seen;
    const schema = field.object({ tries: { ...field.integer('Tries.'), default: 3 } });
    const provision = (config) => (seen = config);
    const plugins = [
      definePlugin({ modules: [defineModule({ id: 'a', description: '', schema, provision })] }),
    ];
    await using _ = await startServer({ apps: { a: { tries: null } } }, { plugins });
    expect(seen.tries).toBe(3);
  });

  test('every standard module has a valid schema and a known namespace', () => {
    const { modules, namespaces } = new Server(standardBuild());
    const ajv = new Ajv({ strict: false });
    const faulty = [...modules.values()].filter(
      ({ id, schema }) =>
        !ajv.validateSchema(schema) ||
        (id.includes('.') && !namespaces.has(id.replace(/\.[^.]*$/, ''))),
    );
    expect(faulty.map(({ id }) => id)).toEqual([]);
  });
});
