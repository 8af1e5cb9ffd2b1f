import { defineModule, definePlugin, field, recordProvider } from 'tsddy/sdk';
import { porkbunHost } from './host.ts';

const porkbun = defineModule({
  id: 'dns.providers.porkbun',
  description: 'Manages DNS records at Porkbun.',
  schema: field.object(
    {
      api_key: field.string('The API key, which begins with pk1_.'),
      api_secret_key: field.string('Its secret key, which begins with sk1_.'),
      api_url: {
        ...field.string("The address of the API. Porkbun's by default."),
        default: 'https://api.porkbun.com/api/json/v3',
      },
    },
    { required: ['api_key', 'api_secret_key'] },
  ),
  provision(config, ctx) {
    function filled(name: keyof typeof config): string {
      const text = ctx.placeholders(config[name], { unknown: 'empty' })().trim();
      if (!text) throw ctx.error(`${name} is empty; is its variable set?`, name);
      return text;
    }
    const keys = { apikey: filled('api_key'), secretapikey: filled('api_secret_key') };
    return recordProvider(porkbunHost(filled('api_url'), keys));
  },
});

export default definePlugin({ modules: [porkbun] });
