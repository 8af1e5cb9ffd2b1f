import { defineModule, field, HttpError } from 'tsddy/sdk';
import { STATE } from '../json/routes.ts';

function leavesRoot(path: string): boolean {
  if (!path.includes('/..')) return false;
  let depth = 0;
  for (const segment of path.split('/')) {
    if (segment !== '' && segment !== '.') depth += segment === '..' ? -1 : 1;
    if (depth < 0) return true;
  }
  return false;
}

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
      if (leavesRoot(request.original.path))
        throw new HttpError(400, 'the path leads above the root');
      const host = hostname.includes(':') ? `[${hostname}]` : hostname.replace(/\.$/, '');
      request.vars.set(STATE.host, host);
      return next();
    },
  }),
});
