import { Readable } from 'node:stream';
import { httpClient } from 'tsddy/sdk/net';
import type { Settings } from './config.ts';

/** A request as AWS's library hands it to its transport. */
interface AwsRequest {
  readonly method: string;
  readonly protocol: string;
  readonly hostname: string;
  readonly port?: number;
  readonly path: string;
  readonly query?: Record<string, string>;
  readonly headers: Record<string, string>;
  readonly body?: string | Uint8Array;
}

const client = httpClient();

/** Takes the library's calls to STS and SSO, which then heed the same proxies and roots as all others. */
const requestHandler = {
  async handle({ protocol, hostname, port, path, query, method, headers, body }: AwsRequest) {
    const url = new URL(`${protocol}//${hostname}${port ? `:${port}` : ''}${path}`);
    url.search = String(new URLSearchParams(query));
    const answer = await client.request(url, { method, headers, body });
    const response = { statusCode: answer.status, headers: { ...answer.headers } };
    return { response: { ...response, body: Readable.from([answer.body]) } };
  },
};

/**
 * Gives the keys of the config, or else those that AWS's library finds and keeps fresh: in the
 * environment, the config files, a web identity, or the role of the container or instance.
 */
export function credentialSource({ keys, profile, ownRegion }: Settings) {
  async function usualSources() {
    const { defaultProvider } = await import('@aws-sdk/credential-provider-node');
    // A region in `clientConfig` would replace that of an SSO profile too.
    return defaultProvider({
      profile,
      clientConfig: { requestHandler },
      parentClientConfig: { region: ownRegion },
    });
  }
  let sources: ReturnType<typeof usualSources> | undefined;
  return async () => keys ?? (await (sources ??= usualSources()))();
}
