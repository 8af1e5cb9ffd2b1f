import { defineModule, field, type HttpRequest } from '../../../sdk/index.ts';

const versionOf = ({ protocol }: HttpRequest) => Number(protocol.slice('HTTP/'.length));

function testOf(name: string): ((request: HttpRequest) => boolean) | undefined {
  if (name === 'http' || name === 'https') return ({ scheme }) => scheme === name;
  if (name === 'grpc') {
    return ({ headers }) => headers.get('content-type')?.startsWith('application/grpc') ?? false;
  }
  const [, written, minor, orLater] = /^http\/(\d(\.\d)?)(\+)?$/.exec(name) ?? [];
  if (written === undefined) return undefined;
  const version = Number(written);
  if (orLater) return (request) => versionOf(request) >= version;
  return (request) => (minor ? versionOf(request) : Math.floor(versionOf(request))) === version;
}

export default defineModule({
  id: 'http.matchers.protocol',
  stateless: true,
  description: 'Matches the scheme, the version of HTTP, or gRPC.',
  schema: field.string('`http`, `https`, `grpc`, or a version such as `http/1.1` or `http/2+`.'),
  caddyfile: {
    parse(line, previous) {
      if (previous) line.warn(`this replaces "protocol ${previous}" of the same set`);
      return line.arg('protocol');
    },
  },
  provision(name, ctx) {
    const match = testOf(name.toLowerCase());
    if (!match) ctx.warn(`no request has the protocol "${name}"; use http, https, grpc or http/2`);
    return { match: match ?? (() => false) };
  },
});
