/** The record `dnslink=/ipfs/abc` has the prefix `/ipfs` and the path `/abc`. */
export interface Link {
  readonly prefix: string;
  /** Escaped as in a URL. */
  readonly path: string;
}

const LONGEST_RECORD = 1024;
const RECORD = /^dnslink=(\/[!-.0-~]+)\/([!-~]+)$/;

/** Whoever owns a domain writes its record, so it must not lead out of its prefix. */
export function parseLink(record: string): Link | undefined {
  if (record.length > LONGEST_RECORD) return undefined;
  const [, prefix, id = ''] = RECORD.exec(record.trim()) ?? [];
  const segments = id.split('/').filter(Boolean);
  if (!prefix || segments.length === 0) return undefined;
  if (segments.includes('.') || segments.includes('..')) return undefined;
  return { prefix, path: `/${segments.map(encodeURIComponent).join('/')}` };
}
