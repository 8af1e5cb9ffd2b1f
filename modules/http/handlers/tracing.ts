import { defineModule, field } from '../../../sdk/index.ts';
import { passWithWarning } from './unbuilt.ts';

const schema = field.object({
  span: field.string('The name of the span.'),
  span_attributes: field.map({ type: 'string' }, 'Attributes to add to the span.'),
});

export default defineModule({
  id: 'http.handlers.tracing',
  description: 'OpenTelemetry tracing. Not built: it warns on load and passes requests on.',
  schema,
  caddyfile: { directive: 'tracing', parse: (line) => ({ span: '', ...line.options(schema) }) },
  provision: (_, ctx) => passWithWarning(ctx, 'tracing is not built; serving without it'),
});
