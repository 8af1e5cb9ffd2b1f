import { field, type ConfigOf } from '../../sdk/index.ts';

const policy = field.object(
  {
    subjects: field.strings('The names that it applies to. All by default.'),
    issuers: field.modules(
      'tls.issuance',
      'Tried in order. `acme` by default; `internal` for private names.',
    ),
    get_certificate: field.modules(
      'tls.get_certificate',
      'Asked for a certificate at each handshake.',
    ),
    must_staple: field.boolean('Asks for certificates that are valid only with an OCSP staple.'),
    renewal_window_ratio: {
      ...field.number('The share of the lifetime that is left at renewal. A third by default.'),
      minimum: 0,
      maximum: 1,
    },
    key_type: field.string('ed25519, p256, p384, rsa2048 or rsa4096. p256 by default.'),
    storage: field.module(
      'storage',
      "Where its certificates are kept. The server's storage by default.",
    ),
    on_demand: field.boolean('Obtains a certificate at the first handshake that needs it.'),
    reuse_private_keys: field.boolean('Keeps the key at renewal. A new one is made by default.'),
    disable_ocsp_stapling: field.boolean('Staples no OCSP responses.'),
    ocsp_overrides: field.map({ type: 'string' }, 'Responder URLs to use instead; empty for none.'),
  },
  'How certificates are obtained. The first policy that lists a name applies.',
);

const onDemand = field.object(
  {
    permission: field.module('tls.permission', 'Decides which names may get a certificate.'),
    ask: field.string('Older form of the `http` permission: its endpoint.'),
    rate_limit: field.object(
      {
        interval: field.duration('The time that `burst` applies to.'),
        burst: { ...field.integer('The most orders in each interval.'), minimum: 0 },
      },
      'Limits the orders on demand. No limit by default.',
    ),
  },
  'Restricts all policies that have `on_demand`.',
);

const automation = field.object(
  {
    policies: field.list(policy, 'The automation policies, in order.'),
    on_demand: onDemand,
    ocsp_interval: field.duration('How often OCSP staples are checked. 1h by default.'),
    renew_interval: field.duration(
      'The longest time between two looks at a certificate. 10m by default.',
    ),
    storage_clean_interval: field.duration('How often expired data is removed. 24h by default.'),
  },
  'Obtaining and renewing certificates.',
);

const sessionTickets = field.object(
  {
    key_source: field.module('tls.stek', 'Where the keys come from. `standard` by default.'),
    rotation_interval: field.duration('How often a new key is made. 12h by default.'),
    max_keys: {
      ...field.integer('How many keys are kept to resume with. 4 by default.'),
      minimum: 0,
    },
    disable_rotation: field.boolean('Keeps the first key for good.'),
    disabled: field.boolean('Turns session resumption off.'),
  },
  'Session resumption.',
);

export const schema = field.object({
  certificates: field.moduleMap('tls.certificates', 'Certificates to load, and names to automate.'),
  automation,
  session_tickets: sessionTickets,
  cache: field.object(
    {
      capacity: {
        ...field.integer('The most on-demand certificates. 10,000 by default.'),
        minimum: 0,
      },
    },
    'Certificates in memory.',
  ),
  disable_ocsp_stapling: field.boolean('Staples no OCSP responses to any certificate.'),
  disable_storage_check: field.boolean(
    'Orders without first testing that the storage takes writes.',
  ),
  disable_storage_clean: field.boolean('Never removes expired certificates and staples.'),
  encrypted_client_hello: { type: 'object', description: 'Not built; it gives a warning.' },
  dns: field.module('dns.providers', 'The provider for DNS challenges that name none.'),
  resolvers: field.strings("DNS servers for challenges that name none. The system's by default."),
});

export type TlsConfig = ConfigOf<typeof schema>;
export type PolicyConfig = ConfigOf<typeof policy>;
export type OnDemandConfig = ConfigOf<typeof onDemand>;
