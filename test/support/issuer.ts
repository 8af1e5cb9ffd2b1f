// A remote CA as a plugin, which a test can watch and make misbehave.
import { defineModule, definePlugin } from '../../sdk/index.ts';
import { checkRequest } from '../../modules/tls/x509/request.ts';
import { signLeaf } from '../../modules/tls/x509/signing.ts';
import { send, startServer } from '../kit/index.ts';
import { makeAuthority, siteConfig, visit } from './certificates.ts';

/**
 * The module `tls.issuance.<name>`. `before(order)` may wait or throw; `orders` lists every order,
 * and `methods` adds to the instance.
 */
export async function fakeIssuer(name = 'fake', { lifetime = 3_600_000, ...methods } = {}) {
  const authority = await makeAuthority(name);
  const fake = {
    ca: authority.cert,
    config: { module: name },
    orders: [],
    before: () => {},
    sign: async ({ csr, names }) =>
      signLeaf(names, await checkRequest(csr, names), lifetime, authority.signer),
  };
  async function issue(order) {
    fake.orders.push(order);
    await fake.before(order);
    return { chain: await fake.sign(order), metadata: { order: fake.orders.length } };
  }
  const module = defineModule({
    id: `tls.issuance.${name}`,
    description: 'A CA for tests.',
    schema: {},
    provision: () => ({ storageKey: name, issue, ...methods }),
  });
  return Object.assign(fake, { plugin: definePlugin({ modules: [module] }) });
}

/** A server that gets `names` from `issuers`, with its events and its admin API at hand. */
export async function manage(names, issuers, { policy, automation, tls, storage, files } = {}) {
  const events = [];
  const listener = defineModule({
    id: 'listener',
    description: 'Collects events.',
    schema: {},
    provision: (_, ctx) => (ctx.events.on('*', (event) => void events.push(event)), {}),
  });
  const config = (changes) => ({
    admin: { listen: '127.0.0.1:{$PORT_ADMIN}', config: { persist: false } },
    storage,
    ...siteConfig({
      names,
      listener: {},
      tls: {
        ...tls,
        automation: {
          policies: [{ issuers: issuers.map((each) => each.config), ...policy, ...changes }],
          ...automation,
        },
      },
    }),
  });
  const plugins = [definePlugin({ modules: [listener] }), ...issuers.map(({ plugin }) => plugin)];
  const server = await startServer(config(), { plugins, files });
  const admin = (path, method) => send(server.ports.PORT_ADMIN, path, { method });
  return Object.assign(server, {
    admin,
    change: (changes) => server.reload(config(changes)),
    heard: (name) => events.filter((event) => event.name === name).map(({ data }) => data),
    status: async (name = names[0]) => JSON.parse((await admin(`/certificates/${name}`)).text)[0],
    served: (name = names[0]) =>
      visit(server.port, name).then(
        ({ certificate }) => certificate,
        () => undefined,
      ),
    serial: async (name) => (await server.served(name))?.serialNumber,
  });
}
