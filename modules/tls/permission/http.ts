import { defineModule, field } from '../../../sdk/index.ts';
import { httpClient, parseHttpUrl } from '../../../sdk/net/index.ts';
import { DOWNLOAD, unexpectedAnswer } from '../download.ts';

export default defineModule({
  id: 'tls.permission.http',
  description: 'Asks an HTTP endpoint whether a name may get a certificate.',
  schema: field.object(
    {
      endpoint: field.string('The URL. It gets `?domain=<name>`, and allows it with a 2xx status.'),
    },
    { required: ['endpoint'] },
  ),
  caddyfile: { parse: (line) => ({ endpoint: line.arg('endpoint') }) },
  provision(config, ctx) {
    const endpoint = parseHttpUrl(ctx.placeholders(config.endpoint, { unknown: 'error' })());
    // A redirect may lead to a login page, whose 200 allows nothing.
    const client = httpClient({ ...DOWNLOAD, redirects: 0 });
    return {
      async allows(name, signal) {
        const url = new URL(endpoint);
        url.searchParams.set('domain', name);
        const answer = await client.request(url, { signal });
        const { status } = answer;
        // An endpoint that is out of order or busy has not said no, so a certificate in use is kept.
        if (status >= 500 || status === 408 || status === 429) throw unexpectedAnswer(url, answer);
        return status >= 200 && status < 300;
      },
    };
  },
});
