import { defineModule, field, HttpError } from 'tsddy/sdk';
import { STATE } from '../json/routes.ts';

export default defineModule({
  id: 'http.handlers.nginx_request',
  description: 'Refuses the hosts and paths that nginx does, and works out its `$host`.',
  schema: field.object({}),
  provision: () => ({
    explain: 'run',
    handle(request, _, next) {
      const { hostname, path } = request;
      if (/\.\.|\//.test(hostname)) throw new HttpError(400, 'the host is not a name');
      if (path.includes('\0')) throw new HttpError(400, 'the path has a null byte');
      const host = hostname.includes(':') ? `[${hostname}]` : hostname.replace(/\.$/, '');
      request.vars.set(STATE.host, host);
      return next();
    },
  }),
});
