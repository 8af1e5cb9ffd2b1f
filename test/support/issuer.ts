// A remote CA as a plugin, which a test can watch and make misbehave.
import { defineModule, definePlugin } from '../../sdk/index.ts';
import { checkRequest } from '../../modules/tls/x509/request.ts';
import { signLeaf } from '../../modules/tls/x509/signing.ts';
import { makeAuthority } from './certificates.ts';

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
