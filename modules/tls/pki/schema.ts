import { field, type ConfigOf } from '../../../sdk/index.ts';

const keyPair = (description: string) =>
  field.object(
    {
      certificate: field.string('The file with the certificate.'),
      private_key: field.string('The file with the key. A root that never signs needs none.'),
      format: field.choice(['', 'pem_file'], 'Only `pem_file`, the default.'),
    },
    { description, required: ['certificate'] },
  );

const authority = field.object(
  {
    name: field.string(
      'The name that people see. By default `tsddy Local Authority`, or `Caddy Local Authority` under the name `caddy`.',
    ),
    root_common_name: field.string('`{pki.ca.name} - {time.now.year} ECC Root` by default.'),
    intermediate_common_name: field.string('`{pki.ca.name} - ECC Intermediate` by default.'),
    intermediate_lifetime: field.duration('How long each intermediate is valid. 7d by default.'),
    install_trust: field.boolean('If false, the hint to run `tsddy trust` is not logged.'),
    root: keyPair('A root of your own. One is made by default.'),
    intermediate: keyPair(
      'An intermediate of your own, which is not renewed. One is made by default.',
    ),
    maintenance_interval: field.duration('How often the intermediate is checked. 10m by default.'),
    renewal_window_ratio: {
      ...field.number("The share of the intermediate's lifetime left at renewal. 0.2 by default."),
      minimum: 0,
      maximum: 1,
    },
    storage: field.module('storage', "Where its keys are kept. The server's storage by default."),
  },
  'A certificate authority.',
);

export const schema = field.object({
  certificate_authorities: field.map(
    authority,
    'The CAs by ID. `local` exists without being listed.',
  ),
});

export type AuthorityConfig = ConfigOf<typeof authority>;
