import { realpath } from 'node:fs/promises';
import path from 'node:path';
import {
  bytesFromText,
  defineModule,
  HttpError,
  parseDuration,
  type UpstreamReceiver,
  type UpstreamRequest,
} from '../../../../../../sdk/index.ts';
import { dial } from '../../../../../../sdk/net/index.ts';
import { deadlines, DIAL_TIMEOUT } from '../deadlines.ts';
import { environmentOf, foldAscii } from './environment.ts';
import { exchange } from './exchange.ts';
import { openingRecords } from './records.ts';
import { schema, subdirectives } from './schema.ts';

function encode(variables: Map<string, string>): Buffer {
  try {
    return openingRecords(
      variables.entries().map(([name, value]) => [bytesFromText(name), bytesFromText(value)]),
    );
  } catch (error) {
    throw new HttpError(431, error);
  }
}

export default defineModule({
  id: 'http.reverse_proxy.transport.fastcgi',
  stateless: true,
  description: 'Speaks FastCGI to the back ends, as php-fpm needs.',
  schema,
  caddyfile: { parse: (line) => line.options(schema, subdirectives) },
  provision(config, ctx) {
    const marks = (config.split_path ?? []).map((mark, index) => {
      if (/^[\x00-\x7f]+$/.test(mark)) return foldAscii(mark);
      throw ctx.error(`cannot split on "${mark}"; use ASCII characters only`, 'split_path', index);
    });
    const rootOf = ctx.placeholders(config.root || '{http.vars.root}', {
      unknown: 'empty',
      escape: (value) => value || '.',
    });
    const extras = Object.entries(config.env ?? {}).map(
      ([name, value]) => [name, ctx.placeholders(value, { unknown: 'empty' })] as const,
    );
    const software = `tsddy/${ctx.host.build.version}`;
    const timeout = parseDuration(config.dial_timeout, DIAL_TIMEOUT);
    const withDeadlines = deadlines(config);

    async function send(request: UpstreamRequest, receiver: UpstreamReceiver): Promise<void> {
      const { address, scope, body } = request;
      const written = path.resolve(rootOf(scope));
      const root = config.resolve_root_symlink ? await realpath(written) : written;
      const variables = environmentOf(request, { root, marks, software });
      for (const [name, value] of extras) variables.set(name, value(scope));
      const opening = encode(variables);
      const socket = await dial(address, { timeout });
      if (receiver.abandoned) return void socket.destroy();
      const log = config.capture_stderr
        ? ctx.log.with({ uri: variables.get('REQUEST_URI') })
        : undefined;
      exchange(socket, opening, request, withDeadlines(receiver, body), log);
    }

    return {
      needsLength: true,
      send: (request, receiver) =>
        void send(request, receiver).catch((error) => receiver.fail(error)),
    };
  },
});
