import http from 'node:http';
import net from 'node:net';
import { pipeline } from 'node:stream';
import { describe, test } from 'vitest';
import { backend } from '../support/backends.ts';
import { makeAuthority } from '../support/certificates.ts';
import {
  attributesOf,
  grpcCollector,
  httpCollector,
  partialSuccess,
  spansIn,
} from '../support/collector.ts';
import { CONFINED, workspace } from '../support/program.ts';

const TRACE = '0af7651916cd43dd8448eb211c80319c';
const PARENT = 'b7ad6b7169203331';
const SITE = 'tracing\nrespond "{vars.trace_id} {header.traceparent} {header.b3}"';
const PATIENT = { timeout: 30_000 };

/** Serves a site that exports to `collector`. The names in `variables` are without `OTEL_`. */
async function traced(
  collector,
  { site = SITE, options = 'workers 1', variables, files, more } = {},
) {
  const all = { EXPORTER_OTLP_ENDPOINT: collector.url, BSP_SCHEDULE_DELAY: '20', ...variables };
  const env = Object.fromEntries(Object.entries(all).map(([key, value]) => [`OTEL_${key}`, value]));
  const Caddyfile = `{\n${CONFINED}\nadmin 127.0.0.1:{$PORT_ADMIN}\n${options}\n}\n:{$PORT} {\n${site}\n}`;
  const space = await workspace({ Caddyfile, ...files }, { env: { ...env, ...more } });
  const running = await space.serve();
  return Object.assign(space, {
    running,
    logged: (wanted) =>
      running.logs().filter(({ level, logger }) => level === wanted && logger?.startsWith('otlp')),
    stop: () => (running.child.kill(), running.exited),
  });
}

describe.concurrent('OpenTelemetry', { timeout: 90_000 }, () => {
  test("a span joins the client's trace, and the back end and the log get its IDs", async ({
    expect,
  }) => {
    await using collector = await httpCollector();
    await using echo = await backend(({ headers }, response) => {
      response.setHeader(
        'X-Got',
        `${headers.traceparent} ${headers.tracestate} ${headers.baggage}`,
      );
      response.end('answer');
    });
    const site = `log
      tracing {
        span "{method} shop"
        span_attributes {
          late {http.response.header.X-Id}
          query {query.q}
        }
      }
      header X-Id {vars.trace_id}/{vars.span_id}
      error /broken 502
      error /absent 404
      respond /read {http.request.body}
      reverse_proxy /cart ${echo.address}`;
    const variables = { SERVICE_NAME: 'edge', RESOURCE_ATTRIBUTES: 'zone=a%20b,service.name=no' };
    await using server = await traced(collector, { site, variables, options: 'workers 2' });
    const spanOf = async (path) => {
      const find = () => collector.spans().find((span) => span.attributes['url.path'] === path);
      await expect.poll(find, PATIENT).toBeDefined();
      return find();
    };

    const traceparent = `00-${TRACE}-${PARENT}-01`;
    const headers = { traceparent, tracestate: 'a=b', baggage: 'k=v', 'user-agent': 'shopper' };
    const answer = await server.send('/cart?q={env.HOME}', { headers });
    const span = await spanOf('/cart');
    expect(answer.headers['x-got']).toBe(`00-${TRACE}-${span.spanId}-01 a=b k=v`);
    expect(span).toMatchObject({
      name: 'GET shop',
      kind: 2,
      traceId: TRACE,
      parentSpanId: PARENT,
      traceState: 'a=b',
      resource: { 'service.name': 'edge', zone: 'a b', 'webengine.name': 'tsddy' },
    });
    expect(span.attributes).toEqual({
      'server.address': 'localhost',
      'server.port': server.port,
      'http.request.method': 'GET',
      'url.scheme': 'http',
      'url.path': '/cart',
      'network.peer.address': '127.0.0.1',
      'network.peer.port': expect.any(Number),
      'network.protocol.version': '1.1',
      'client.address': '127.0.0.1',
      'user_agent.original': 'shopper',
      'http.response.body.size': 6,
      'http.response.status_code': 200,
      late: `${TRACE}/${span.spanId}`,
      query: '{env.HOME}',
    });
    await expect
      .poll(() => server.running.logs().find(({ traceID }) => traceID), PATIENT)
      .toMatchObject({ traceID: TRACE, spanID: span.spanId, status: 200 });

    await server.send('/unsampled', { headers: { traceparent: `00-${TRACE}-${PARENT}-00` } });
    await server.send('/broken', { headers: { traceparent: `00-${'0'.repeat(32)}-${PARENT}-01` } });
    await server.send('/absent', { method: 'PROPFIND' });
    await server.send('/read', { method: 'POST', body: 'hello' });
    expect(await spanOf('/broken')).toMatchObject({
      parentSpanId: undefined,
      status: { code: 2 },
      attributes: { 'http.response.status_code': 502 },
    });
    const absent = await spanOf('/absent');
    expect(absent.status).toEqual({});
    expect(absent.attributes).toMatchObject({
      'http.request.method': '_OTHER',
      'http.request.method_original': 'PROPFIND',
      'http.response.status_code': 404,
    });
    expect((await spanOf('/read')).attributes['http.request.body.size']).toBe(5);
    expect(await server.stop()).toBe(0);
    expect(collector.spans()).toHaveLength(4);
    expect([...server.logged('warn'), ...server.logged('error')]).toEqual([]);
  });

  test('a reload and a stop send the spans and the summed metrics of all threads', async ({
    expect,
  }) => {
    await using collector = await httpCollector();
    const options = 'workers 2\nmetrics {\notlp\n}';
    await using server = await traced(collector, {
      options,
      variables: { BSP_SCHEDULE_DELAY: '3600000' },
    });
    const visit = () => Promise.all(Array.from({ length: 8 }, () => server.send('/')));
    await visit();
    expect((await server.run(['reload', '--force'])).status).toBe(0);
    await expect
      .poll(() => [collector.spans().length, collector.pushes().length], PATIENT)
      .toEqual([8, 1]);
    await visit();
    expect(await server.stop()).toBe(0);
    expect([collector.spans().length, collector.pushes().length]).toEqual([16, 2]);

    const [first, last] = collector.pushes();
    const { dataPoints, ...kind } = last.caddy_http_requests_total.sum;
    expect(kind).toEqual({ aggregationTemporality: 2, isMonotonic: true });
    expect(dataPoints.map((each) => [attributesOf(each), each.asDouble])).toEqual([
      [{ server: 'srv0', handler: 'static_response' }, 16],
    ]);
    const [earlier] = first.caddy_http_requests_total.sum.dataPoints;
    expect(earlier).toMatchObject({
      asDouble: 8,
      startTimeUnixNano: dataPoints[0].startTimeUnixNano,
    });
    const [sizes] = last.caddy_http_response_size_bytes.histogram.dataPoints;
    expect(sizes).toMatchObject({
      count: 16,
      sum: 16 * 89,
      bucketCounts: [16, 0, 0, 0, 0, 0, 0, 0, 0],
    });
    expect(sizes.explicitBounds).toHaveLength(8);
    expect(last.process_resident_memory_bytes.gauge.dataPoints[0].asDouble).toBeGreaterThan(1e6);
  });

  test.for(['http/protobuf', 'http/json', 'grpc'])(
    '%s goes over mutual TLS, with headers and gzip, and is tried again when the collector is busy',
    async (protocol, { expect }) => {
      const authority = await makeAuthority();
      const [own, client] = [await authority.issue('127.0.0.1'), await authority.issue('a.test')];
      const tls = { cert: own.cert, key: own.key, ca: authority.cert, requestCert: true };
      let busy = 1;
      await using collector = await (protocol === 'grpc'
        ? grpcCollector({ tls, refuse: () => (busy-- > 0 ? { code: 14 } : undefined) })
        : httpCollector({
            tls,
            refuse: (response) => busy-- > 0 && response.writeHead(503).end(),
          }));
      await using server = await traced(collector, {
        options: 'workers 0\nmetrics {\notlp\n}',
        files: { 'root.pem': authority.cert, 'client.pem': client.cert, 'client.key': client.key },
        variables: {
          EXPORTER_OTLP_PROTOCOL: protocol,
          EXPORTER_OTLP_COMPRESSION: 'gzip',
          EXPORTER_OTLP_HEADERS: 'Authorization=Basic%20YQ==',
          EXPORTER_OTLP_CERTIFICATE: 'root.pem',
          EXPORTER_OTLP_CLIENT_CERTIFICATE: 'client.pem',
          EXPORTER_OTLP_CLIENT_KEY: 'client.key',
          METRIC_EXPORT_INTERVAL: '200',
        },
      });
      const [traceId] = (await server.send('/')).text.split(' ');
      await expect.poll(collector.spans, PATIENT).toMatchObject([{ traceId, name: 'handler' }]);
      await expect
        .poll(() => collector.pushes().at(-1), PATIENT)
        .toHaveProperty('caddy_http_requests_total');
      expect(collector.requests[0].headers).toMatchObject({
        authorization: 'Basic YQ==',
        ...(protocol !== 'grpc' && { 'content-encoding': 'gzip' }),
      });
      expect(server.logged('error')).toEqual([]);
    },
  );

  test.for(['http/protobuf', 'grpc'])(
    '%s sends nothing to a collector that is not trusted',
    async (protocol, { expect }) => {
      const { cert, key } = await (await makeAuthority()).issue('127.0.0.1');
      await using collector = await httpCollector({
        tls: { cert, key, ALPNProtocols: ['h2', 'http/1.1'] },
      });
      const variables = { EXPORTER_OTLP_PROTOCOL: protocol };
      await using server = await traced(collector, { options: 'workers 0', variables });
      await server.send('/');
      await expect
        .poll(() => server.logged('error'), PATIENT)
        .toMatchObject([{ error: expect.stringMatching(/certificate/) }]);
      expect(collector.requests).toEqual([]);
    },
  );

  test('a collector that never answers costs spans and two log lines, and holds up no stop', async ({
    expect,
  }) => {
    await using collector = await httpCollector({ refuse: () => true });
    const values = Array.from({ length: 100 }, (_, i) => `a${i} {header.x}`).join('\n');
    const site = `tracing {\nspan_attributes {\n${values}\n}\n}\nmetrics /metrics\nrespond / ok`;
    const variables = { EXPORTER_OTLP_TIMEOUT: '3600000', BSP_EXPORT_TIMEOUT: '3600000' };
    await using server = await traced(collector, { site, variables });
    const headers = { x: 'x'.repeat(8000) };
    for (let i = 0; i < 20; i++) expect((await server.send('/', { headers })).text).toBe('ok');
    await expect
      .poll(async () => (await server.send('/metrics')).text, PATIENT)
      .toMatch(/^tsddy_spans_dropped_total [1-9]/m);
    expect(await server.stop()).toBe(0);
    expect(server.logged('error')).toMatchObject([
      { error: expect.stringContaining('keep up') },
      { error: expect.stringContaining('not sent within 2s') },
    ]);
  });

  test.for(['http/protobuf', 'grpc'])(
    '%s takes the forward proxy',
    async (protocol, { expect }) => {
      await using collector = await (protocol === 'grpc' ? grpcCollector() : httpCollector());
      const { host, port } = new URL(collector.url);
      const asked = [];
      await using proxy = await backend((request, response) => {
        asked.push(request.url);
        request.pipe(
          http.request(`http://${host}/v1/traces`, { method: 'POST' }, (answer) =>
            answer.pipe(response),
          ),
        );
      });
      proxy.server.on('connect', (request, socket) => {
        asked.push(request.url);
        socket.write('HTTP/1.1 200 OK\r\n\r\n');
        pipeline(socket, net.connect(port, '127.0.0.1'), socket, () => {});
      });
      const url = `http://${proxy.address}`;
      await using server = await traced(
        { url: 'http://collector.test:1' },
        {
          options: 'workers 0',
          variables: { EXPORTER_OTLP_PROTOCOL: protocol },
          more: { HTTP_PROXY: url, HTTPS_PROXY: url },
        },
      );
      await server.send('/');
      await expect.poll(collector.spans, PATIENT).toHaveLength(1);
      expect(asked).toEqual([
        protocol === 'grpc' ? 'collector.test:1' : 'http://collector.test:1/v1/traces',
      ]);
    },
  );

  test('spans that a collector refuses are logged, and so is the recovery', async ({ expect }) => {
    let refusals = 1;
    await using collector = await httpCollector({
      refuse: (response) => refusals-- > 0 && response.end(partialSuccess(1, 'too old')),
    });
    await using server = await traced(collector, { options: 'workers 0' });
    await server.send('/');
    await expect
      .poll(() => server.logged('error'), PATIENT)
      .toMatchObject([{ error: 'the collector refused 1: too old' }]);
    await server.send('/');
    await expect
      .poll(() => server.logged('info'), PATIENT)
      .toMatchObject([{ msg: 'traces are exported again' }]);
  });

  test('the console, the sampler and B3 are chosen by variables, and bad values warn once', async ({
    expect,
  }) => {
    await using collector = await httpCollector();
    const variables = {
      TRACES_EXPORTER: 'console',
      TRACES_SAMPLER: 'parentbased_traceidratio',
      TRACES_SAMPLER_ARG: '0',
      PROPAGATORS: 'b3,xray',
      BSP_MAX_EXPORT_BATCH_SIZE: 'many',
    };
    await using server = await traced(collector, { variables });
    expect((await server.send('/')).text).toMatch(/^(\w{32}) {2}\1-\w{16}-0$/);
    await server.send('/', { headers: { b3: `${TRACE}-${PARENT}-1` } });
    await server.stop();
    expect(spansIn(JSON.parse(server.running.stdout))).toMatchObject([
      { traceId: TRACE, parentSpanId: PARENT },
    ]);
    expect(server.logged('warn').map(({ msg }) => msg)).toEqual([
      expect.stringMatching(/^OTEL_BSP_MAX_EXPORT_BATCH_SIZE: "many"/),
      expect.stringMatching(/^OTEL_PROPAGATORS: "xray" is not built/),
    ]);
    expect(collector.connections).toBe(0);
  });

  test.for([
    [{ TRACES_EXPORTER: 'none', METRICS_EXPORTER: 'none' }, /^(\w{32}) 00-\1-\w{16}-01 $/],
    [{ SDK_DISABLED: 'true' }, /^ {2}$/],
  ])('%j sends nothing', async ([variables, text], { expect }) => {
    await using collector = await httpCollector();
    await using server = await traced(collector, {
      variables,
      options: 'workers 0\nmetrics {\notlp\n}',
    });
    expect((await server.send('/')).text).toMatch(text);
    expect([await server.stop(), collector.connections]).toEqual([0, 0]);
  });

  test('validate calls no collector, and names a variable that cannot work', async ({ expect }) => {
    await using collector = await httpCollector();
    const env = { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url };
    await using space = await workspace(
      { Caddyfile: '{\nmetrics {\notlp\n}\n}\n:{$PORT}\ntracing' },
      { env },
    );
    expect([(await space.run(['validate'])).status, collector.connections]).toEqual([0, 0]);
    const refused = await space.run(['validate'], {
      env: { OTEL_EXPORTER_OTLP_CERTIFICATE: 'Caddyfile' },
    });
    expect(refused).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('OTEL_EXPORTER_OTLP_CERTIFICATE: cannot use Caddyfile'),
    });
  });
});
