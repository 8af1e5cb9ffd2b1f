// Many small sites behind one server, for tables of Caddyfile directives.
import { afterAll, beforeAll } from 'vitest';
import { describeError } from '../../sdk/index.ts';
import { startServer } from '../kit/index.ts';

/** A Caddyfile with one site on `{$PORT}`. */
export const siteOf = (directives) => `:{$PORT} {\n${directives}\n}\n`;

/**
 * Serves each text of directives as a block of its own while the test file runs. `send` takes the
 * text that is to answer. `shared` stands beside the blocks.
 */
export function serveEach(texts, { shared = '', global = '', ...options } = {}) {
  const unique = [...new Set(texts)];
  const blocks = unique.map(
    (text, i) => `@case${i} header X-Case ${i}\nhandle @case${i} {\n${text}\n}`,
  );
  const sites = {
    server: undefined,
    send: (text, target = '/', request = {}) =>
      sites.server.send(target, {
        ...request,
        headers: { ...request.headers, 'X-Case': String(unique.indexOf(text)) },
      }),
  };
  beforeAll(async () => {
    const caddyfile = `{\n${global}\n}\n${siteOf([shared, ...blocks].join('\n'))}`;
    sites.server = await startServer(caddyfile, options);
  });
  afterAll(() => sites.server?.stop());
  return sites;
}

/** What a user is told about a site that cannot be loaded. */
export async function refusalOf(directives) {
  try {
    await (await startServer(siteOf(directives))).stop();
    return 'it was accepted';
  } catch (error) {
    return describeError(error);
  }
}
