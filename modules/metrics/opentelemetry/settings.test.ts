import { expect, test } from 'vitest';
import { Environment } from './environment.ts';
import { destinationOf, endpointOf } from './exporter.ts';
import { divide } from './metrics.ts';

function environment(variables) {
  const warnings = [];
  return { env: new Environment(variables, (message) => warnings.push(message)), warnings };
}

const GRPC = '/opentelemetry.proto.collector.trace.v1.TraceService/Export';

test.for([
  [{}, 'http://localhost:4318/v1/traces'],
  [{ CERTIFICATE: 'root.pem' }, 'https://localhost:4318/v1/traces'],
  [{ PROTOCOL: 'grpc' }, `http://localhost:4317${GRPC}`],
  [{ ENDPOINT: 'https://a.test/otlp/' }, 'https://a.test/otlp/v1/traces'],
  [{ ENDPOINT: 'http://a.test', TRACES_ENDPOINT: 'http://b.test/in' }, 'http://b.test/in'],
  [{ ENDPOINT: 'http://a.test', TRACES_ENDPOINT: ' ' }, 'http://a.test/v1/traces'],
  [{ ENDPOINT: 'a.test:4317', TRACES_PROTOCOL: 'grpc' }, `https://a.test:4317${GRPC}`],
  [{ ENDPOINT: 'a.test:4317', PROTOCOL: 'grpc', INSECURE: 'TRUE' }, `http://a.test:4317${GRPC}`],
])('%j names %s', ([options, url]) => {
  const entries = Object.entries(options).map(([key, value]) => [
    `OTEL_EXPORTER_OTLP_${key}`,
    value,
  ]);
  const { env, warnings } = environment(Object.fromEntries(entries));
  expect([endpointOf(env, destinationOf(env, 'traces')).href, warnings]).toEqual([url, []]);
});

test('pairs keep = and decode escapes, and a warning does not show a bad one', () => {
  const { env, warnings } = environment({ OTEL_X: 'a = Basic%20YQ==, secret,b=100%,=c,' });
  expect(env.pairs('X')).toEqual({ a: 'Basic YQ==', b: '100%' });
  expect(warnings).toEqual(
    [2, 4].map((n) => `OTEL_X: entry ${n} is no valid name=value, and is left out`),
  );
});

test('an exporter that is not built sends nothing, and is named', () => {
  const { env, warnings } = environment({ OTEL_TRACES_EXPORTER: 'zipkin' });
  expect(destinationOf(env, 'traces')).toBeUndefined();
  expect(warnings).toEqual([expect.stringMatching(/^OTEL_TRACES_EXPORTER: "zipkin" is not built/)]);
});

test('many series are divided among requests, and none is lost', () => {
  const metrics = Object.entries({ a: [1, 2], none: [], b: [3, 4, 5, 6, 7] });
  const requests = [
    ...divide(
      metrics.map(([name, series]) => ({ name, series })),
      3,
    ),
  ];
  const told = requests.map((each) =>
    each.metrics.map(({ name, series }) => name + series).join(' '),
  );
  expect(told).toEqual(['a1,2 b3', 'b4,5,6', 'b7']);
  expect(requests.map(({ count }) => count)).toEqual([3, 3, 1]);
});
