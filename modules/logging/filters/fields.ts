// The filters that treat a field as a whole, or as text.
import { hash } from 'node:crypto';
import { isIP } from 'node:net';
import {
  compilePattern,
  defineModule,
  field,
  joinHostPort,
  maskAddress,
  splitHostPort,
  type ConfigOf,
  type LogFilter,
} from '../../../sdk/index.ts';

/** A filter for a field that is text or a list of texts. An item that becomes undefined is dropped. */
export function textFilter(change: (text: string) => string | undefined): LogFilter {
  const each = (value: unknown) => (typeof value === 'string' ? change(value) : value);
  return {
    filter: ({ name, value }) => ({
      name,
      value: Array.isArray(value) ? value.flatMap((item) => each(item) ?? []) : each(value),
    }),
  };
}

/** The first four bytes of the SHA-256: enough to tell values apart, without showing them. */
export const shortHash = (text: string): string => hash('sha256', text).slice(0, 8);

const remove = defineModule({
  id: 'logging.encoders.filter.delete',
  description: 'Leaves a field out.',
  schema: field.object({}),
  provision: () => ({ filter: () => undefined }),
});

const rename = defineModule({
  id: 'logging.encoders.filter.rename',
  description: 'Gives a field another name.',
  schema: field.object({ name: field.string('The new name.') }, { required: ['name'] }),
  caddyfile: { parse: (line) => ({ name: line.arg('new name') }) },
  provision: ({ name }) => ({ filter: ({ value }) => ({ name, value }) }),
});

const fixed = defineModule({
  id: 'logging.encoders.filter.replace',
  description: 'Writes fixed text in place of a value.',
  schema: field.object({ value: field.string('The text. Empty by default.') }),
  caddyfile: { parse: (line) => ({ value: line.optionalArg() || undefined }) },
  provision: ({ value = '' }) => ({ filter: ({ name }) => ({ name, value }) }),
});

const hashed = defineModule({
  id: 'logging.encoders.filter.hash',
  description: 'Replaces text with the first four bytes of its SHA-256.',
  schema: field.object({}),
  provision: () => textFilter(shortHash),
});

const bits = (version: string, maximum: number) => ({
  ...field.integer(`How many bits of an ${version} address to keep. All by default.`),
  minimum: 0,
  maximum,
});

const maskSchema = field.object({ ipv4_cidr: bits('IPv4', 32), ipv6_cidr: bits('IPv6', 128) });

const ipMask = defineModule({
  id: 'logging.encoders.filter.ip_mask',
  description: 'Keeps only the network of IP addresses, also in lists with commas.',
  schema: maskSchema,
  caddyfile: {
    parse(line) {
      const next = () => (line.remaining > 0 && line.integer('number of bits')) || undefined;
      const inline = { ipv4_cidr: next(), ipv6_cidr: next() };
      return line.options(maskSchema, { ipv4: 'ipv4_cidr', ipv6: 'ipv6_cidr' }, inline);
    },
  },

  provision({ ipv4_cidr, ipv6_cidr }) {
    function mask(text: string): string {
      const [host, port] = splitHostPort(text);
      const kept = isIP(host) === 4 ? ipv4_cidr : isIP(host) === 6 && ipv6_cidr;
      if (!kept) return text;
      const network = maskAddress(host, kept).replace(/\/\d+$/, '');
      return port ? joinHostPort(network, port) : network;
    }
    return textFilter((list) =>
      list
        .split(',')
        .map((item) => mask(item.trim()))
        .join(', '),
    );
  },
});

const replacementSchema = field.object(
  {
    regexp: field.string('A regular expression.'),
    value: field.string('What replaces each match; `${1}` is a group. Nothing by default.'),
  },
  { required: ['regexp'] },
);

/** A filter that makes the replacements, in order. */
async function replacing(
  replacements: readonly ConfigOf<typeof replacementSchema>[],
): Promise<LogFilter> {
  const steps = await Promise.all(
    replacements.map(async ({ regexp, value = '' }) => ({
      pattern: await compilePattern(regexp),
      value,
    })),
  );
  return textFilter((given) =>
    steps.reduce((text, { pattern, value }) => pattern.replaceAll(text, value), given),
  );
}

const oneRegexp = defineModule({
  id: 'logging.encoders.filter.regexp',
  description: 'Replaces what a regular expression matches.',
  schema: replacementSchema,
  caddyfile: {
    parse: (line) => ({ regexp: line.arg('pattern'), value: line.optionalArg() || undefined }),
  },
  provision: (config) => replacing([config]),
});

const multiRegexp = defineModule({
  id: 'logging.encoders.filter.multi_regexp',
  description: 'Replaces what several regular expressions match, one after the other.',
  schema: field.object(
    { operations: field.list(replacementSchema, 'The replacements, in order.') },
    { required: ['operations'] },
  ),
  caddyfile: {
    parse: (line) => ({
      operations: line.block().map((each) => {
        if (each.name !== 'regexp')
          throw each.error(`unknown subdirective "${each.name}"`, 'use regexp');
        return { regexp: each.arg('pattern'), value: each.arg('replacement') || undefined };
      }),
    }),
  },
  provision: ({ operations }) => replacing(operations),
});

export default [remove, rename, fixed, hashed, ipMask, oneRegexp, multiRegexp];
