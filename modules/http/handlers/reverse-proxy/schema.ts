import { field, responseMatcherSchema, type ConfigOf } from '../../../../sdk/index.ts';
import { headerOperationsSchema } from '../headers/operations.ts';
import { responseHandlersSchema } from '../intercept/response-handlers.ts';
import { rewriteSchema } from '../rewrite/schema.ts';
import { healthSchema } from './health/schema.ts';
import { POLICIES } from './policies/choosing.ts';

const upstream = field.object(
  {
    dial: field.string('A network address with one port. Placeholders are allowed.'),
    max_requests: field.integer('Requests at once that make it full. No limit by default.'),
  },
  { required: ['dial'] },
);

const load_balancing = field.object(
  {
    selection_policy: field.module(POLICIES, 'Picks the upstream. random by default.'),
    retries: { ...field.integer('The most further tries. None by default.'), minimum: 0 },
    try_duration: field.duration('How long to go on trying. No time by default.'),
    try_interval: field.duration('The pause between tries. With try_duration, 250ms by default.'),
    retry_match: field.matcherSets(
      'Requests that may be repeated once a back end has seen them. GET by default.',
    ),
  },
  'How an upstream is chosen, and when another is tried.',
);

const response = field.object(
  {
    ...headerOperationsSchema.properties,
    require: responseMatcherSchema,
    deferred: field.boolean('Makes no difference here: the changes always wait for the response.'),
  },
  "Changes to the headers of the back end's response.",
);

export const schema = field.object({
  upstreams: field.list(upstream, 'The back ends.'),
  dynamic_upstreams: field.module(
    'http.reverse_proxy.upstreams',
    'Finds the back ends while serving.',
  ),
  transport: field.module('http.reverse_proxy.transport', 'Speaks to them. http by default.'),
  circuit_breaker: field.module(
    'http.reverse_proxy.circuit_breakers',
    'Rests one that does badly.',
  ),
  load_balancing,
  health_checks: healthSchema,
  trusted_proxies: field.strings("Peers whose X-Forwarded headers are kept, besides the server's."),
  headers: field.object({ request: headerOperationsSchema, response }, 'Changes to headers.'),
  rewrite: rewriteSchema,
  handle_response: responseHandlersSchema,
  flush_interval: field.duration(
    'How often a body of known length is flushed through compression; -1 for always. Never by default.',
  ),
  request_buffers: field.size(
    'Bytes of a request body to read before sending; -1 for all. None by default.',
  ),
  response_buffers: field.size(
    'Bytes of a response body to read before answering; -1 for all. None by default.',
  ),
  stream_timeout: field.duration('How long an upgraded connection may last. No limit by default.'),
  stream_close_delay: field.duration(
    'How long one stays after a reload removes its upstream. No time by default.',
  ),
  stream_buffer_size: field.size('Has no effect.'),
  verbose_logs: field.boolean('Logs each part of a streamed response, at the debug level.'),
});

export type ProxyConfig = ConfigOf<typeof schema>;
