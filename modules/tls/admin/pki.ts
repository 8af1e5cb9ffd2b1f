import { X509Certificate } from 'node:crypto';
import { defineModule, field, HttpError, type AdminRequest } from '../../../sdk/index.ts';
import { attributesOf } from '../certificate.ts';
import { Pki } from '../pki/instance.ts';
import { requireMethod } from './method.ts';

const commonNameOf = (pem: string) => attributesOf(new X509Certificate(pem).subject, 'CN')[0] ?? '';

export default defineModule({
  id: 'admin.api.pki',
  description: 'Gives the certificates of a private CA at /pki/ca/<id>.',
  schema: field.object({}),
  async provision(_config, ctx) {
    const app = ctx.host.modules.has('pki') ? await ctx.app('pki') : undefined;

    async function handle(request: AdminRequest) {
      const [, id = '', wantsChain] =
        /^\/pki\/ca\/([^/]+)(\/certificates)?$/.exec(request.path) ?? [];
      if (!id) throw new HttpError(404, 'ask for /pki/ca/<id> or /pki/ca/<id>/certificates');
      requireMethod(request, 'GET');
      const authority = app instanceof Pki ? app.authorities.get(id) : undefined;
      if (!authority) throw new HttpError(404, `there is no certificate authority "${id}"`);
      const { root, intermediate } = await authority.certificates();
      if (wantsChain) {
        return {
          headers: { 'Content-Type': 'application/pem-certificate-chain' },
          body: intermediate + root,
        };
      }
      const json = {
        id,
        name: authority.name,
        root_common_name: commonNameOf(root),
        intermediate_common_name: commonNameOf(intermediate),
        root_certificate: root,
        intermediate_certificate: intermediate,
      };
      return { json };
    }
    return { routes: { '/pki/': handle } };
  },
});
