import http from 'node:http';
import https from 'node:https';
import type { ConfigPath, Context } from 'tsddy/sdk';

const TIMEOUT = 10_000;
const LONGEST_ANSWER = 256 * 1024;

interface Options extends Pick<http.RequestOptions, 'family' | 'method' | 'headers'> {
  readonly body?: string;
  readonly signal: AbortSignal;
}

/** A URL of the config, which stands at `path`. */
export function webUrl(text: string, ctx: Context, ...path: ConfigPath): URL {
  const url = URL.parse(ctx.placeholders(text)());
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw ctx.error(`"${text}" is not an http:// or https:// URL`, ...path);
}

/** The text of a successful answer. Unlike `fetch`, it can choose the version of IP. */
export async function requestText(url: URL, { body, ...options }: Options): Promise<string> {
  const signal = AbortSignal.any([options.signal, AbortSignal.timeout(TIMEOUT)]);
  const { request } = url.protocol === 'https:' ? https : http;
  const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
    request(url, { ...options, signal, agent: false }, resolve)
      .on('error', reject)
      .end(body);
  });
  try {
    if (response.statusCode !== 200) throw new Error(`the status is ${response.statusCode}`);
    let text = '';
    for await (const chunk of response.setEncoding('utf8')) {
      text += chunk;
      if (text.length > LONGEST_ANSWER) throw new Error('the answer is too long');
    }
    return text;
  } finally {
    response.destroy();
  }
}
