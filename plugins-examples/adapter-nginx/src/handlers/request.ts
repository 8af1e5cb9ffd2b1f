import { defineModule, field, HttpError } from 'tsddy/sdk';
import { STATE } from '../json/routes.ts';

/** A back end gets the path as it was sent, and may count on never seeing such a one. */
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
      if (leavesRoot(path)) throw new HttpError(400, 'the path leads above the root');
      // These name a folder, so `/admin/.` must come under a rule for `/admin/`.
      if (path.endsWith('/.') || path.endsWith('/..')) request.rawPath += '/';
      const host = hostname.includes(':') ? `[${hostname}]` : hostname.replace(/\.$/, '');
      request.vars.set(STATE.host, host);
      return next();
    },
  }),
});
