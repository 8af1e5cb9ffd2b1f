import {
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
  type Span,
  type TextMapGetter,
  type TextMapPropagator,
  type TextMapSetter,
  type Tracer,
} from '@opentelemetry/api';
import {
  HttpError,
  splitHostPort,
  type HeaderMap,
  type HttpHandler,
  type HttpRequest,
  type HttpResponse,
  type Template,
} from '../../../../sdk/index.ts';
import { RequestBody } from '../../request/body.ts';
import { Request } from '../../request/request.ts';

/** What the app `otlp_traces` offers. */
export interface Tracing {
  readonly tracer: Tracer;
  readonly propagator: TextMapPropagator;
}

const METHODS = new Set('GET HEAD POST PUT DELETE CONNECT OPTIONS TRACE PATCH'.split(' '));
const LONGEST_NAME = 1024;
/** Far more than any format of trace context needs. */
const LONGEST_CONTEXT = 1024;

/** Valid Unicode, and a copy: a slice of a request would keep the whole request in memory. */
const copy = (text: string) => Buffer.from(text).toString();

const getter: TextMapGetter<HeaderMap> = {
  keys: (headers) => headers.names(),
  get(headers, name) {
    const text = headers.getAll(name).join(',');
    return text && text.length <= LONGEST_CONTEXT ? copy(text) : undefined;
  },
};

const setter: TextMapSetter<HeaderMap> = {
  set: (headers, name, value) => (value ? headers.set(name, value) : headers.delete(name)),
};

function setText(span: Span, key: string, value: string | undefined): void {
  if (value) span.setAttribute(key, copy(value));
}

/** Adds the attributes of OpenTelemetry's conventions for HTTP servers. */
function describeRequest(span: Span, request: HttpRequest): void {
  const { method, scheme, headers, connection } = request;
  const [host, portText] = splitHostPort(request.host);
  const port = Number(portText);
  const known = METHODS.has(method.toUpperCase()) ? method.toUpperCase() : '_OTHER';
  setText(span, 'server.address', host);
  span.setAttribute('http.request.method', known);
  span.setAttribute('url.scheme', scheme);
  if (port > 0 && port !== (scheme === 'https' ? 443 : 80)) span.setAttribute('server.port', port);
  if (known !== method) setText(span, 'http.request.method_original', method);
  setText(span, 'network.peer.address', connection.remoteAddress);
  if (connection.remotePort) span.setAttribute('network.peer.port', connection.remotePort);
  setText(span, 'user_agent.original', headers.get('user-agent'));
  const forwardedFor = headers.get('x-forwarded-for')?.split(',', 1)[0];
  setText(span, 'client.address', forwardedFor || connection.remoteAddress);
  setText(span, 'url.path', request.path);
  span.setAttribute('network.protocol.version', request.protocol.slice('HTTP/'.length));
}

function describeOutcome(span: Span, response: HttpResponse, failure?: HttpError): void {
  const unsent = response.closed ? 499 : (failure?.status ?? response.status);
  const status = response.started ? response.status : unsent;
  span.setAttribute('http.response.status_code', status);
  const isCut = failure && response.started && !response.closed;
  if (status >= 500 || isCut) span.setStatus({ code: SpanStatusCode.ERROR });
}

/** Runs the later handlers within a span. */
export function traceRequests(
  { tracer, propagator }: Tracing,
  name: Template,
  attributes: readonly (readonly [key: string, value: Template])[],
): HttpHandler['handle'] {
  return (request, response, next) => {
    const { headers, body } = request;
    const parent = propagator.extract(ROOT_CONTEXT, headers, getter);
    const span = tracer.startSpan('', { kind: SpanKind.SERVER }, parent);
    const { traceId, spanId } = span.spanContext();
    const isRecording = span.isRecording();
    if (isRecording) {
      span.updateName(copy(name(request).slice(0, LONGEST_NAME)));
      describeRequest(span, request);
    }
    propagator.inject(trace.setSpan(parent, span), headers, setter);
    request.vars.set('trace_id', traceId).set('span_id', spanId);
    request.setLogField('traceID', traceId);
    request.setLogField('spanID', spanId);
    if (!isRecording) return next();

    function end(failure?: HttpError): void {
      for (const [key, value] of attributes) span.setAttribute(key, copy(value(request)));
      const read = body instanceof RequestBody ? body.bytesRead : 0;
      const written = request instanceof Request ? request.exchange.response.size : 0;
      if (read > 0) span.setAttribute('http.request.body.size', read);
      if (written > 0) span.setAttribute('http.response.body.size', written);
      describeOutcome(span, response, failure);
      span.end();
    }
    function fail(error: unknown): never {
      end(HttpError.from(error));
      throw error;
    }
    let result;
    try {
      result = next();
    } catch (error) {
      fail(error);
    }
    return result instanceof Promise ? result.then(() => end(), fail) : end();
  };
}
