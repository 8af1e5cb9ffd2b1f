import { Ajv } from 'ajv';
import { beforeAll, expect, test } from 'vitest';
import { standardBuild } from '../../../builder/standard-build.ts';
import { Server } from '../../../core/index.ts';
import { defineModule, definePlugin, field } from '../../../sdk/index.ts';
import { configSchema } from './config-schema.ts';

const stamp = defineModule({
  id: 'http.handlers.stamp',
  description: 'Does nothing.',
  schema: field.object({ value: field.string('Text.') }, { required: ['value'] }),
  provision: () => ({ handle: (_request, _response, next) => next() }),
});
const host = new Server(
  standardBuild([
    { package: 'stamp', version: '1.0.0', plugin: definePlugin({ modules: [stamp] }) },
  ]),
);

let validate;
beforeAll(() => {
  const ajv = new Ajv({ allowUnionTypes: true, inlineRefs: false, code: { optimize: false } });
  validate = ajv.compile(JSON.parse(JSON.stringify(configSchema(host))));
});

const withRoute = (route) => ({ apps: { http: { servers: { s: { routes: [route] } } } } });

test.for([
  [true, {}],
  [
    true,
    { admin: { listen: null }, workers: 2, storage: { module: 'file_system', root: '/data' } },
  ],
  [
    true,
    withRoute({
      '@id': 'r',
      match: [{ host: ['a'] }],
      handle: [{ handler: 'stamp', value: 'v', '@id': 1 }],
    }),
  ],
  [true, { apps: { http: { grace_period: '1m30s' } } }],
  [false, { apps: { http: { grace_period: '90 seconds' } } }],
  [false, { apps: { htp: {} } }],
  [false, { admin: { lisen: ':1' } }],
  [false, { workers: 1000 }],
  [false, withRoute({ handle: [{ handler: 'stamp' }] })],
  [false, withRoute({ handle: [{ handler: 'stmp', value: 'v' }] })],
  [
    false,
    withRoute({
      handle: [{ handler: 'subroute', routes: [{ handle: [{ handler: 'stamp', value: 1 }] }] }],
    }),
  ],
  [false, withRoute({ match: [{ host: 'a' }] })],
  [false, withRoute({ match: [{ hst: ['a'] }] })],
])('the schema and the server agree on %s for %j', async ([valid, json]) => {
  expect(validate(json)).toBe(valid);
  expect(await host.inspect({ json }, () => true).catch(() => false)).toBe(valid);
});

test('what a Caddyfile adapts to fits the schema', async () => {
  const caddyfile = `{
      admin off
      log {
        level debug
      }
    }
    site.localhost {
      root * /srv
      header -Server
      reverse_proxy /api/* 127.0.0.1:3000 {
        lb_policy first
        health_interval 5s
      }
      file_server
    }`;
  validate((await host.adapt('caddyfile', caddyfile, 'Caddyfile')).json);
  expect(validate.errors).toBeNull();
});
