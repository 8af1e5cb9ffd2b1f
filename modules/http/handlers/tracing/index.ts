import { defineModule, field } from '../../../../sdk/index.ts';
import type { Tracing } from './spans.ts';

const schema = field.object({
  span: field.string('The name of the span, with placeholders. `handler` by default.'),
  span_attributes: field.map(
    { type: 'string' },
    'Attributes to add to the span. Placeholders get their values after the later handlers.',
  ),
});

export default defineModule({
  id: 'http.handlers.tracing',
  description: 'Makes an OpenTelemetry span for each request, and passes its context to back ends.',
  schema,
  caddyfile: { directive: 'tracing', parse: (line) => ({ span: '', ...line.options(schema) }) },
  async provision({ span, span_attributes = {} }, ctx) {
    // The app's type stays out of the SDK, which would otherwise depend on OpenTelemetry's.
    const { tracing } = (await ctx.app('otlp_traces')) as { tracing?: Tracing };
    if (!tracing) return { explain: 'run', handle: (_request, _response, next) => next() };
    const { traceRequests } = await import('./spans.ts');
    const compile = (text: string) => ctx.placeholders(text, { unknown: 'empty' });
    const attributes = Object.entries(span_attributes).map(
      ([key, value]) => [key, compile(value)] as const,
    );
    return {
      explain: 'pass',
      handle: traceRequests(tracing, compile(span || 'handler'), attributes),
    };
  },
});
