import {
  field,
  parseResponseMatcher,
  responseMatcherSchema,
  type CaddyfileLine,
  type ConfigOf,
  type ModuleConfig,
} from '../../../../sdk/index.ts';

export const schema = field.object({
  encodings: field.moduleMap('http.encoders', 'The encodings on offer. None by default.'),
  prefer: {
    ...field.strings("Their order where the client weighs them alike. The client's by default."),
    uniqueItems: true,
  },
  minimum_length: field.size('Only a longer body is encoded. 512 bytes by default.'),
  match: {
    ...responseMatcherSchema,
    description: 'Which responses to encode. By default text, and other types that compress well.',
  },
});

const APPLICATION_TYPES = `atom+xml eot font geo+json graphql+json graphql-response+json javascript
  json ld+json manifest+json opentype otf rss+xml truetype ttf vnd.api+json vnd.ms-fontobject wasm
  x-httpd-cgi x-javascript x-opentype x-otf x-perl x-protobuf x-ttf xhtml+xml xml`.split(/\s+/);

/** The starts of the types that are encoded by default. WOFF fonts are compressed already. */
export const COMPRESSIBLE_TYPES = [
  'text/',
  ...APPLICATION_TYPES.map((subtype) => `application/${subtype}`),
  'font/otf',
  'font/ttf',
  'image/svg+xml',
  'image/vnd.microsoft.icon',
  'image/x-icon',
  'multipart/bag',
  'multipart/mixed',
];

export function parseEncode(line: CaddyfileLine): ConfigOf<typeof schema> {
  const config: ConfigOf<typeof schema> = {};
  const named = line.args();
  const encodings: ModuleConfig = {};
  for (const each of line.block()) {
    if (each.name === 'match') config.match = parseResponseMatcher(each);
    else if (each.name !== 'minimum_length') each.unshift().moduleMap('http.encoders', encodings);
    else {
      const length = each.size('length');
      if (length > 0) config.minimum_length = length;
    }
  }
  if (named.length === 0 && Object.keys(encodings).length === 0) named.push('zstd', 'gzip');
  for (const name of named) encodings[name] ??= {};
  return { ...config, encodings, prefer: Object.keys(encodings) };
}
