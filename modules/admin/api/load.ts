import { unescape } from 'node:querystring';
import {
  defineModule,
  field,
  HttpError,
  type AdminRequest,
  type Config,
} from '../../../sdk/index.ts';
import { indexIds } from '../config/ids.ts';
import { adapterOf, adaptUpload, mustRevalidate } from '../config/uploads.ts';
import { only } from '../methods.ts';

function warningsOf({ warnings = [] }: Config) {
  if (warnings.length === 0) return undefined;
  return warnings.map(({ message, source }) => ({
    file: source?.file,
    line: source?.line,
    message,
  }));
}

/** `tsddy reload` says which file it read, so that SIGUSR1 can go on reloading that file. */
function originOf({ headers }: AdminRequest) {
  const file = headers.get('caddy-config-source-file');
  return {
    file: file && unescape(file),
    adapter: headers.get('caddy-config-source-adapter'),
  };
}

export default defineModule({
  id: 'admin.api.load',
  description: 'POST /load replaces the config, and POST /adapt turns one into JSON.',
  schema: field.object({}),
  provision(_, { host }) {
    const withConfig = (use: (config: Config, request: AdminRequest) => unknown) =>
      only('POST', async (request) => {
        try {
          const adapter = adapterOf(request.headers.get('content-type'));
          return { json: await use(await adaptUpload(host, adapter, request.body), request) };
        } catch (error) {
          throw HttpError.from(error, 400);
        }
      });
    return {
      routes: {
        '/adapt': withConfig((config) => ({ warnings: warningsOf(config), result: config.json })),
        '/load': withConfig(async (config, request) => {
          // A script that forgot its body must not take every site down.
          if (request.body.length === 0)
            throw new Error('the body is empty; send {} for no config');
          indexIds(config.json);
          await host.load({ ...config, ...originOf(request) }, { force: mustRevalidate(request) });
          return warningsOf(config);
        }),
      },
    };
  },
});
