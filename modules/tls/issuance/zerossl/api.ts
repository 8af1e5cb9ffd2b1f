import { webApi } from '../../../../sdk/index.ts';

export const ZEROSSL_API = 'https://api.zerossl.com';

interface Failure {
  readonly error?: { readonly code?: number; readonly type?: string; readonly details?: object };
}

/** Makes a function that calls ZeroSSL's API: with a form it posts, and without one it reads. */
export function zeroSslApi(url: string, key?: string) {
  const api = webApi({ name: 'ZeroSSL', secrets: [key] });
  const query = key ? `?access_key=${encodeURIComponent(key)}` : '';
  return async <Result>(
    path: string,
    signal: AbortSignal,
    form?: Record<string, string>,
  ): Promise<Result> => {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    const post = form && { method: 'POST', headers, body: String(new URLSearchParams(form)) };
    const answer = await api.call(url + path + query, { ...post, signal });
    const result = api.json<Result & Failure>(answer);
    // Most failures come with the status 200.
    if (answer.status < 300 && !result.error) return result;
    const { type = `status ${answer.status}`, details } = result.error ?? {};
    throw api.error(`${path} failed: ${type}${details ? ` ${JSON.stringify(details)}` : ''}`);
  };
}
