import { decodeText, type AdminRequest, type Config, type Host } from '../../../sdk/index.ts';

export const mustRevalidate = ({ headers }: AdminRequest): boolean =>
  headers.get('cache-control')?.includes('must-revalidate') ?? false;

/** What follows the slash of a Content-Type names the adapter: `text/caddyfile`. */
export function adapterOf(contentType: string | undefined): string {
  if (!contentType) return 'json';
  const name = /^[^/;]+\/(?:x-)?([^;\s]+)/.exec(contentType.toLowerCase())?.[1];
  if (name && name !== 'www-form-urlencoded' && name !== 'plain') return name;
  throw new Error(
    `the Content-Type "${contentType}" names no config adapter; use application/json or text/caddyfile`,
  );
}

/** A config that came over HTTP, and so from no file. */
export async function adaptUpload(host: Host, adapter: string, body: Uint8Array): Promise<Config> {
  const name = adapter === 'caddyfile' ? 'Caddyfile' : 'body';
  return { ...(await host.adapt(adapter, decodeText(body, name), name)), file: undefined };
}
