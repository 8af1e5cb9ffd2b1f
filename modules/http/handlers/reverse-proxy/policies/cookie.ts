import { createHmac } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import {
  defineModule,
  field,
  parseDuration,
  type CaddyfileLine,
  type HttpRequest,
} from '../../../../../sdk/index.ts';
import { fallbackField, loadPolicy } from './choosing.ts';

const MOST_SIGNATURE_BYTES = 256 * 1024;
const SIGNATURE_OVERHEAD = 200;

const schema = field.object({
  name: { ...field.string('The name of the cookie. lb by default.'), pattern: '^[^\\s;=,]*$' },
  secret: field.string('The HMAC-SHA256 key that hides the address in it. Empty by default.'),
  max_age: field.duration('How long it lives. Until the browser closes by default.'),
  fallback: fallbackField,
});

function parse(line: CaddyfileLine) {
  const [name, secret] = [line.optionalArg(), line.optionalArg()];
  return line.options(schema, {}, { ...(name && { name }), ...(secret && { secret }) });
}

const isSecure = ({ scheme, fromTrustedProxy, headers }: HttpRequest) =>
  scheme === 'https' ||
  (fromTrustedProxy && headers.getAll('x-forwarded-proto').at(-1) === 'https');

export default defineModule({
  id: 'http.reverse_proxy.selection_policies.cookie',
  deferrable: true,
  description: 'Keeps each client with one upstream by a cookie.',
  schema,
  caddyfile: { parse },
  async provision(config, ctx) {
    const name = config.name || 'lb';
    const fallback = await loadPolicy(ctx, config.fallback);
    const seconds = Math.floor(parseDuration(config.max_age) / 1000);
    const attributes = `Path=/${seconds > 0 ? `; Max-Age=${seconds}` : ''}`;
    const signatures = new LRUCache<string, string>({
      maxSize: MOST_SIGNATURE_BYTES,
      sizeCalculation: (_, dial) => dial.length + SIGNATURE_OVERHEAD,
      memoMethod: (dial) =>
        createHmac('sha256', config.secret ?? '')
          .update(dial)
          .digest('hex'),
    });
    const signatureOf = (dial: string) => signatures.memo(dial);

    return {
      select(upstreams, request, response) {
        const value = request.cookie(name);
        const known = upstreams.find((each) => signatureOf(each.dial) === value && each.available);
        const chosen = known ?? fallback.select(upstreams, request, response);
        // An earlier try may have set the cookie for an upstream that then failed.
        const cookies = response.headers
          .getAll('set-cookie')
          .filter((each) => !each.startsWith(`${name}=`));
        if (chosen && !known) {
          const sameSite = isSecure(request) ? '; Secure; SameSite=None' : '';
          cookies.push(`${name}=${signatureOf(chosen.dial)}; ${attributes}${sameSite}`);
        }
        response.headers.set('Set-Cookie', cookies);
        return chosen;
      },
    };
  },
});
