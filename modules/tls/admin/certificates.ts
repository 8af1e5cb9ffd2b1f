import { defineModule, field, HttpError, type AdminRequest } from '../../../sdk/index.ts';
import { renew, revoke, REVOCATION_REASONS } from '../automation/actions.ts';
import { Tls } from '../instance.ts';
import { normalizeName } from '../names.ts';
import { allStatuses, statusOf } from '../status.ts';
import { requireMethod } from './method.ts';

function reasonOf({ query }: AdminRequest): number {
  const reason = REVOCATION_REASONS.get(query.get('reason') ?? 'unspecified');
  if (reason !== undefined) return reason;
  throw new HttpError(
    400,
    `the reason must be one of ${[...REVOCATION_REASONS.keys()].join(', ')}`,
  );
}

export default defineModule({
  id: 'admin.api.certificates',
  description: 'Lists the certificates at /certificates, and renews or revokes one.',
  schema: field.object({}),
  async provision(_config, ctx) {
    const app = await ctx.optionalApp('tls');
    const keeper = app instanceof Tls ? app.keeper : undefined;

    async function handle(request: AdminRequest) {
      const [, , written = '', action, ...rest] = request.path.split('/');
      const name = normalizeName(written);
      if (action === undefined) {
        requireMethod(request, 'GET');
        const json = (keeper ? allStatuses(keeper) : []).filter(
          (each) => !name || each.name === name,
        );
        if (name && json.length === 0)
          throw new HttpError(404, `there is no certificate for ${name}`);
        return { json };
      }
      if (rest.length > 0 || (action !== 'renew' && action !== 'revoke')) {
        throw new HttpError(404, 'a certificate has only renew and revoke below it');
      }
      requireMethod(request, 'POST');
      const members = keeper?.fleet.members.filter((each) => each.name === name) ?? [];
      if (members.length === 0) throw new HttpError(404, `no certificate is managed for ${name}`);
      for (const managed of members) {
        const work =
          action === 'renew' ? renew(managed) : revoke(managed, reasonOf(request), ctx.signal);
        await work.catch((error: unknown) => Promise.reject(new HttpError(502, error)));
      }
      return { json: members.map(statusOf) };
    }
    return { routes: { '/certificates': handle, '/certificates/': handle } };
  },
});
