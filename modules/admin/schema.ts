import { field, type ConfigOf } from '../../sdk/index.ts';

const permission = field.object({
  paths: field.strings('The paths allowed, each with all that is below it. All by default.'),
  methods: field.strings('The methods allowed. All by default.'),
});

const access = field.object({
  public_keys: field.strings('Certificates of clients, or of their CA, as base64 of the DER.'),
  permissions: field.list(permission, 'Limits that a request must all meet. None by default.'),
});

export const schema = field.object({
  disabled: field.boolean('Turns the local endpoint off.'),
  listen: field.string('The address. $TSDDY_ADMIN, $CADDY_ADMIN or localhost:2019 by default.'),
  enforce_origin: field.boolean('Refuses requests that have no Origin header.'),
  origins: field.strings("Allowed values of Host and Origin. The listener's own by default."),
  config: field.object(
    {
      persist: field.boolean('Saves each config for "run --resume". True by default.'),
      load: field.module('config_loaders', 'Fetches a config to replace this one.'),
      load_delay: field.duration('The wait before each fetch. By default it is fetched once.'),
    },
    'How the config is saved and fetched.',
  ),
  identity: field.object(
    {
      identifiers: field.strings('The names and IP addresses of this server.'),
      issuers: field.modules('tls.issuance', 'Who issues its certificates. ACME by default.'),
    },
    'Certificates that this server presents on the remote endpoint and to config loaders.',
  ),
  remote: field.object(
    {
      listen: field.string('The address. :2021 by default.'),
      access_control: field.list(access, 'Who may do what. By default no one may connect.'),
    },
    'A second endpoint, over mutual TLS. It needs "identity".',
  ),
});

export type AdminConfig = ConfigOf<typeof schema>;

export type Permission = ConfigOf<typeof permission>;
