import { defineModule, field } from '../../../sdk/index.ts';
import { tagsSchema } from './pair.ts';

const pair = field.object(
  {
    certificate: field.string('The certificate and its intermediates, in PEM.'),
    key: field.string('The private key, in PEM.'),
    tags: tagsSchema,
  },
  { description: 'A certificate and its key.', required: ['certificate', 'key'] },
);

export default defineModule({
  id: 'tls.certificates.load_pem',
  description: 'Loads certificates and keys that stand in the config.',
  schema: field.list(pair, 'The pairs.'),
  provision: (pairs, ctx) => ({
    load: () =>
      pairs.map(({ certificate, key, tags }, index) => ({
        source: `pair ${index} of load_pem`,
        path: [index],
        chain: ctx.placeholders(certificate)(),
        key: ctx.placeholders(key)(),
        tags,
      })),
  }),
});
