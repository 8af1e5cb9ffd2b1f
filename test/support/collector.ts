// An OpenTelemetry collector for tests, on HTTP or on a real gRPC server. The schema below has the
// numbers and types of the OTLP specification, for the fields that tests look at.
import http from 'node:http';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { gunzipSync } from 'node:zlib';
import grpc from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import { serve } from './backends.ts';

const { root } = protobuf.parse(`syntax = "proto3";
  message Value { oneof kind { string string_value = 1; int64 int_value = 3; } }
  message Pair { string key = 1; Value value = 2; }
  message Resource { repeated Pair attributes = 1; }
  message Partial { int64 rejected = 1; string error_message = 2; }
  message Answer { Partial partial_success = 1; }

  message Status { int32 code = 3; }
  message Span {
    bytes trace_id = 1; bytes span_id = 2; string trace_state = 3; bytes parent_span_id = 4;
    string name = 5; int32 kind = 6; fixed64 start_time_unix_nano = 7; fixed64 end_time_unix_nano = 8;
    repeated Pair attributes = 9; Status status = 15;
  }
  message ScopeSpans { repeated Span spans = 2; }
  message ResourceSpans { Resource resource = 1; repeated ScopeSpans scope_spans = 2; }
  message traces { repeated ResourceSpans resource_spans = 1; }

  message Point { fixed64 start_time_unix_nano = 2; double as_double = 4; repeated Pair attributes = 7; }
  message Buckets {
    fixed64 count = 4; double sum = 5; repeated fixed64 bucket_counts = 6;
    repeated double explicit_bounds = 7; repeated Pair attributes = 9;
  }
  message Points { repeated Point data_points = 1; int32 aggregation_temporality = 2; bool is_monotonic = 3; }
  message Histogram { repeated Buckets data_points = 1; int32 aggregation_temporality = 2; }
  message Metric { string name = 1; Points gauge = 5; Points sum = 7; Histogram histogram = 9; }
  message ScopeMetrics { repeated Metric metrics = 2; }
  message ResourceMetrics { Resource resource = 1; repeated ScopeMetrics scope_metrics = 2; }
  message metrics { repeated ResourceMetrics resource_metrics = 1; }`);

function decode(signal, bytes) {
  const type = root.lookupType(signal);
  return type.toObject(type.decode(bytes), { longs: Number });
}

/** The answer of a collector that has taken only a part. */
export const partialSuccess = (rejected, errorMessage) =>
  root.lookupType('Answer').encode({ partialSuccess: { rejected, errorMessage } }).finish();

export const attributesOf = ({ attributes = [] }) =>
  Object.fromEntries(
    attributes.map(({ key, value }) => [key, value.stringValue ?? Number(value.intValue)]),
  );

const hex = (id) => (typeof id === 'string' ? id : id && Buffer.from(id).toString('hex'));

/** The spans of one request to a collector, with plain IDs and attributes. */
export const spansIn = ({ resourceSpans = [] }) =>
  resourceSpans.flatMap(({ resource, scopeSpans }) =>
    scopeSpans
      .flatMap(({ spans }) => spans)
      .map((span) => ({
        ...span,
        traceId: hex(span.traceId),
        spanId: hex(span.spanId),
        parentSpanId: hex(span.parentSpanId),
        attributes: attributesOf(span),
        resource: attributesOf(resource),
      })),
  );

function records() {
  const requests = [];
  const metricsIn = ({ message }) => message.resourceMetrics?.[0].scopeMetrics[0].metrics;
  return {
    requests,
    spans: () => requests.flatMap(({ message }) => spansIn(message)),
    /** For each push, the metrics by name. */
    pushes: () =>
      requests
        .map(metricsIn)
        .filter(Boolean)
        .map((metrics) => Object.fromEntries(metrics.map((each) => [each.name, each]))),
  };
}

/** `refuse` may take over a response, and says so; such a request is not recorded. */
export async function httpCollector({ tls, refuse } = {}) {
  const seen = records();
  async function handle(request, response) {
    const { url, headers } = request;
    const sent = await buffer(request).catch(() => undefined);
    if (!sent || refuse?.(response)) return;
    const body = headers['content-encoding'] === 'gzip' ? gunzipSync(sent) : sent;
    const signal = url.endsWith('metrics') ? 'metrics' : 'traces';
    const isJson = headers['content-type'] === 'application/json';
    seen.requests.push({ url, headers, message: isJson ? JSON.parse(body) : decode(signal, body) });
    response.end();
  }
  const peer = await serve(tls ? https.createServer(tls, handle) : http.createServer(handle));
  return Object.assign(peer, seen, { url: `${tls ? 'https' : 'http'}://${peer.address}` });
}

/** `refuse` may return the status that a call fails with. */
export async function grpcCollector({ tls, refuse } = {}) {
  const seen = records();
  const server = new grpc.Server();
  const services = { traces: 'trace.v1.TraceService', metrics: 'metrics.v1.MetricsService' };
  for (const [signal, service] of Object.entries(services)) {
    const method = {
      path: `/opentelemetry.proto.collector.${service}/Export`,
      requestDeserialize: (bytes) => decode(signal, bytes),
      responseSerialize: () => Buffer.alloc(0),
    };
    server.addService(
      { method },
      {
        method({ request: message, metadata }, done) {
          const failure = refuse?.();
          if (!failure) seen.requests.push({ headers: metadata.getMap(), message });
          done(failure, {});
        },
      },
    );
  }
  const pairs = tls && [{ cert_chain: Buffer.from(tls.cert), private_key: Buffer.from(tls.key) }];
  const credentials = tls
    ? grpc.ServerCredentials.createSsl(Buffer.from(tls.ca), pairs, true)
    : grpc.ServerCredentials.createInsecure();
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', credentials);
  return {
    ...seen,
    url: `${tls ? 'https' : 'http'}://127.0.0.1:${port}`,
    [Symbol.asyncDispose]: async () => server.forceShutdown(),
  };
}
