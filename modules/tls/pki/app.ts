import { defineModule } from '../../../sdk/index.ts';
import { blame } from '../blame.ts';
import { Authority } from './authority.ts';
import { DEFAULT_AUTHORITY, Pki } from './instance.ts';
import { schema } from './schema.ts';

export default defineModule({
  id: 'pki',
  description: 'Runs private certificate authorities.',
  schema,
  async provision({ certificate_authorities: listed = {} }, ctx) {
    const configs = { [DEFAULT_AUTHORITY]: {}, ...listed };
    const authorities = new Map<string, Authority>();
    for (const [id, config] of ctx.thread.isMain ? Object.entries(configs) : []) {
      const authority = await Authority.load(ctx, id, config).catch(
        blame(ctx, 'certificate_authorities', id),
      );
      authorities.set(id, authority);
    }
    const pki = new Pki(ctx, configs, authorities);
    // `skip_install_trust` lists the default CA, which is no reason to create it.
    for (const [id, { install_trust: _, ...settings }] of Object.entries(listed)) {
      if (id !== DEFAULT_AUTHORITY || Object.keys(settings).length > 0) pki.authority(id);
    }
    return pki;
  },
});
