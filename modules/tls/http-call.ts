import type { Agent } from 'undici';
import { messageOf } from '../../sdk/index.ts';

const TIMEOUT_MS = 10_000;
const MOST_BYTES = 1024 * 1024;

interface CallOptions {
  readonly signal: AbortSignal;
  readonly post?: { readonly type: string; readonly body: Uint8Array };
  /** Settings for TLS, which get a connection of their own. */
  readonly connect?: Agent.Options['connect'];
}

/** Throws unless the text is an HTTP or HTTPS URL. */
export function httpUrl(text: string): URL {
  const url = URL.parse(text);
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  throw new Error(`"${text}" is not a URL that starts with http:// or https://`);
}

/** One small exchange, bounded in time and size. Redirects are not followed. */
export async function httpCall(url: URL, { signal, post, connect }: CallOptions) {
  const { request, Agent } = await import('undici');
  const dispatcher = connect && new Agent({ connect });
  const headers: Record<string, string> = post ? { 'content-type': post.type } : {};
  try {
    if (url.username) {
      const credentials = Buffer.from(decodeURIComponent(`${url.username}:${url.password}`));
      headers.authorization = `Basic ${credentials.toString('base64')}`;
    }
    const response = await request(url, {
      method: post ? 'POST' : 'GET',
      headers,
      body: post?.body,
      signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]),
      dispatcher,
    });
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of response.body) {
      size += chunk.length;
      if (size > MOST_BYTES) throw new Error('the answer is larger than 1 MiB');
      chunks.push(chunk);
    }
    return { status: response.statusCode, body: Buffer.concat(chunks) };
  } catch (error) {
    // The query and the user may be secrets.
    throw new Error(`${url.origin}${url.pathname}: ${messageOf(error)}`, { cause: error });
  } finally {
    await dispatcher?.destroy();
  }
}

/** The body of an answer that must be a 200. */
export async function download(url: URL, options: CallOptions): Promise<Buffer> {
  const { status, body } = await httpCall(url, options);
  if (status !== 200) throw new Error(`${url.origin}${url.pathname} answered ${status}`);
  return body;
}
