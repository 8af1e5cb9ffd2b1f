import { defineModule, field } from '../../../sdk/index.ts';
import { httpCall, httpUrl } from '../http-call.ts';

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
    const endpoint = httpUrl(ctx.placeholders(config.endpoint, { unknown: 'error' })());
    return {
      async allows(name, signal) {
        const url = new URL(endpoint);
        url.searchParams.set('domain', name);
        const { status } = await httpCall(url, { signal });
        // An endpoint that is out of order has not said no, so a certificate in use is kept.
        if (status >= 500) throw new Error(`${url.origin}${url.pathname} answered ${status}`);
        return status >= 200 && status < 300;
      },
    };
  },
});
