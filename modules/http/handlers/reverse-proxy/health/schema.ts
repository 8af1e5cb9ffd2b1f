import { field, type ConfigOf } from '../../../../../sdk/index.ts';

const count = (description: string) => ({ ...field.integer(description), minimum: 0 });

const active = field.object(
  {
    uri: field.string('The path and query to ask for. This or port turns the checks on.'),
    path: field.string('Older form of uri.'),
    upstream: field.string('The host:port to ask in place of the upstream.'),
    port: { ...count("The port to ask. The upstream's by default."), maximum: 65_535 },
    method: field.string('The method. GET by default.'),
    headers: field.map(field.strings('Values.'), 'Headers to send, Host among them.'),
    body: field.string('The body to send. Global placeholders are allowed.'),
    follow_redirects: field.boolean('Follows up to 10 redirects, on the same upstream.'),
    interval: field.duration('The time between checks. 30s by default.'),
    timeout: field.duration('How long a check may take. 5s by default.'),
    passes: count('Passes in a row that make an upstream healthy again. 1 by default.'),
    fails: count('Failures in a row that make it unhealthy. 1 by default.'),
    max_size: field.size('How much of the body expect_body sees. 10MiB by default.'),
    expect_status: count('The status to expect, or its first digit. 2xx by default.'),
    expect_body: field.string('A regular expression that the body must match.'),
  },
  'Checks that ask each static upstream on a timer.',
);

const passive = field.object(
  {
    fail_duration: field.duration('How long a failure is remembered. By default none is.'),
    max_fails: count('Remembered failures that make an upstream unhealthy. 1 by default.'),
    unhealthy_request_count: count('Requests at once that make it full. No limit by default.'),
    unhealthy_status: field.list(
      { type: 'integer' },
      'Statuses, or first digits, that count as failures.',
    ),
    unhealthy_latency: field.duration(
      'A wait for a response that counts as a failure. None by default.',
    ),
  },
  'Checks that watch the proxied requests.',
);

export const healthSchema = field.object({ active, passive }, 'How upstreams are found unhealthy.');

export type ActiveConfig = ConfigOf<typeof active>;
export type PassiveConfig = ConfigOf<typeof passive>;
