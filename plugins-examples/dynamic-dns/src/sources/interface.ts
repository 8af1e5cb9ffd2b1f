import { isIP } from 'node:net';
import os from 'node:os';
import { defineModule, field } from 'tsddy/sdk';
import { isLocal, isPublic } from '../addresses.ts';

export default defineModule({
  id: 'dynamic_dns.ip_sources.interface',
  description: 'Takes the first public address of each version from a network interface.',
  schema: field.object({ name: field.string('Its name, such as eth0.') }, { required: ['name'] }),
  caddyfile: { parse: (line) => ({ name: line.arg('an interface') }) },
  provision: ({ name }) => ({
    async addresses({ versions, wants }) {
      // An interface may come up after the server has, so its name is not checked on load.
      const all = os.networkInterfaces();
      const found = all[name]?.map(({ address }) => address);
      if (!found) throw new Error(`${name} is not up; these are: ${Object.keys(all).join(', ')}`);
      const wanted = [
        ...found.filter((address) => wants(address, isPublic(address))),
        ...found.filter((address) => wants(address, !isLocal(address))),
      ];
      return versions.flatMap((version) => wanted.find((each) => isIP(each) === version) ?? []);
    },
  }),
});
