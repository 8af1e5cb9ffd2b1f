import {
  field,
  type AuthorityCertificates,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
} from '../../../sdk/index.ts';
import { argumentsAs } from '../list-syntax.ts';
import { certificatesIn } from '../x509/pem.ts';

const schema = field.object(
  { authority: { ...field.strings('The IDs of CAs in the `pki` app.'), minItems: 1 } },
  { required: ['authority'] },
);

/** All but the ID and description of a pool that trusts one part of this server's own CAs. */
export const authorityPool = (part: keyof AuthorityCertificates) => ({
  schema,
  caddyfile: {
    parse: (line: CaddyfileLine) => line.options(schema, {}, argumentsAs(line, 'authority')),
  },
  async provision(config: ConfigOf<typeof schema>, ctx: Context) {
    const pki = await ctx.app('pki');
    const authorities = config.authority.map((id) => pki.authority(id));
    return {
      async certificates() {
        const all = await Promise.all(authorities.map((authority) => authority.certificates()));
        return all.flatMap((each) => certificatesIn(each[part]));
      },
    };
  },
});
