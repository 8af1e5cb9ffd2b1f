import { readdir, readFile } from 'node:fs/promises';
import path from 'node:path';
import { messageOf } from '../errors.ts';
import type { HttpClientOptions } from './http-client.ts';

async function readFolder(folder: string): Promise<string[]> {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  const files = entries.filter((entry) => !entry.isDirectory() && !entry.name.startsWith('.'));
  return Promise.all(files.map((file) => readFile(path.join(file.parentPath, file.name), 'utf8')));
}

/**
 * The `tls` of an `HttpClient`, from the variables that HashiCorp's tools share. With the prefix
 * `VAULT` they are VAULT_CACERT and VAULT_CAPATH, whose roots replace the system's, VAULT_CLIENT_CERT
 * with VAULT_CLIENT_KEY, and VAULT_TLS_SERVER_NAME. Rejects if a file cannot be read.
 */
export async function tlsFromEnvironment(prefix: string): Promise<HttpClientOptions['tls']> {
  async function read<T>(name: string, reader: (file: string) => Promise<T>) {
    const file = process.env[`${prefix}_${name}`];
    if (!file) return undefined;
    return reader(file).catch((cause: unknown) => {
      throw new Error(`cannot read ${prefix}_${name}: ${messageOf(cause)}`, { cause });
    });
  }
  const text = (file: string) => readFile(file, 'utf8');
  const root = await read('CACERT', text);
  const roots = root === undefined ? await read('CAPATH', readFolder) : [root];
  const [chain, key] = [await read('CLIENT_CERT', text), await read('CLIENT_KEY', text)];
  if (!chain !== !key) throw new Error(`set both ${prefix}_CLIENT_CERT and ${prefix}_CLIENT_KEY`);
  return {
    roots,
    systemRoots: !roots,
    keyPair: chain && key ? { chain, key } : undefined,
    serverName: process.env[`${prefix}_TLS_SERVER_NAME`] || undefined,
  };
}
