import { AwsV4Signer } from 'aws4fetch';
import { XMLBuilder, XMLParser } from 'fast-xml-parser';
import { webApi } from 'tsddy/sdk';
import { credentialSource } from './credentials.ts';
import type { Settings } from './config.ts';

const LISTS = new Set(['HostedZone', 'ResourceRecordSet', 'ResourceRecord', 'Message']);
const parser = new XMLParser({
  ignoreDeclaration: true,
  parseTagValue: false,
  isArray: (name) => LISTS.has(name),
});
const builder = new XMLBuilder({ ignoreAttributes: false });

/** The codes of errors that AWS's own clients repeat a request for, whatever their status. */
const BUSY =
  /<Code>(Throttl\w+|RequestThrottled\w*|RequestLimitExceeded|RequestTimeout\w*|PriorRequestNotComplete)</;

/** Most errors come as `Error`, but a refused change may come as `Messages`. */
interface Failure {
  readonly Error?: { Code: string; Message?: string[] };
  readonly Messages?: { Message?: string[] };
}

function reasonOf({ Error: error, Messages }: Failure = {}): string | undefined {
  if (error) return `${error.Code}: ${error.Message?.join('; ')}`;
  return Messages && `InvalidChangeBatch: ${Messages.Message?.join('; ')}`;
}

/** Sends signed requests, and gives the content of each answer's root element. */
export function route53Api(settings: Settings) {
  const { url, region, retries } = settings;
  const credentials = credentialSource(settings);

  return async function call<Result>(
    path: string,
    signal?: AbortSignal,
    xml?: object,
  ): Promise<Result> {
    const { accessKeyId, secretAccessKey, sessionToken } = await credentials();
    const api = webApi({
      name: 'Route 53',
      secrets: [secretAccessKey, sessionToken],
      retries,
      isBusy: ({ text }) => BUSY.test(text),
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
    // A change names the whole set as it is to be, so making it twice does no harm.
    const answer = await api.call(request.url, { ...request, headers, signal, idempotent: true });
    // The API's reference says what each path answers with.
    const [root] = Object.values<Result & Failure>(parser.parse(answer.text));
    if (answer.status < 300 && root) return root;
    const reason = reasonOf(root) ?? answer.text;
    throw api.error(`${request.method} ${path} failed with status ${answer.status}: ${reason}`);
  };
}
