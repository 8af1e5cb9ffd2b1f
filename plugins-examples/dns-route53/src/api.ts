import { AwsV4Signer } from 'aws4fetch';
import { XMLBuilder, XMLParser } from 'fast-xml-parser';
import { webApi } from 'tsddy/sdk';
import type { Settings } from './config.ts';

const LISTS = new Set(['HostedZone', 'ResourceRecordSet', 'ResourceRecord']);
const parser = new XMLParser({
  ignoreDeclaration: true,
  parseTagValue: false,
  isArray: (name) => LISTS.has(name),
});
const builder = new XMLBuilder({ ignoreAttributes: false });

/** Sends signed requests, and gives the content of each answer's root element. */
export function route53Api({ url, region, keys, profile, retries }: Settings) {
  // The environment, the config files, a web identity, or the role of the container or instance.
  const usualSources = async () =>
    (await import('@aws-sdk/credential-provider-node')).defaultProvider({ profile });
  let sources: ReturnType<typeof usualSources> | undefined;

  return async function call<Result>(
    path: string,
    signal?: AbortSignal,
    xml?: object,
  ): Promise<Result> {
    const { accessKeyId, secretAccessKey, sessionToken } =
      keys ?? (await (await (sources ??= usualSources()))());
    const api = webApi({
      name: 'Route 53',
      secrets: [secretAccessKey, sessionToken],
      retries,
      isBusy: ({ text }) => /<Code>(Throttling|PriorRequestNotComplete)</.test(text),
    });
    const request = {
      url: `${url}/2013-04-01${path}`,
      method: xml ? 'POST' : 'GET',
      body: xml && builder.build(xml),
    };
    const signer = new AwsV4Signer({
      ...request,
      accessKeyId,
      secretAccessKey,
      sessionToken,
      region,
      service: 'route53',
    });
    const headers = {
      ...Object.fromEntries((await signer.sign()).headers),
      'content-type': 'text/xml',
    };
    const answer = await api.call(request.url, { ...request, headers, signal });
    // The API's reference says what each path answers with.
    const [root] = Object.values<Result & { Error?: { Code: string; Message: string } }>(
      parser.parse(answer.text),
    );
    if (answer.status < 300 && root) return root;
    const reason = root?.Error ? `${root.Error.Code}: ${root.Error.Message}` : answer.text;
    throw api.error(`${request.method} ${path} failed with status ${answer.status}: ${reason}`);
  };
}
