// The CGI variables of a request (RFC 3875, and what PHP applications expect besides).
import path from 'node:path';
import {
  HttpError,
  placeholderText,
  splitHostPort,
  type HttpRequest,
  type UpstreamRequest,
} from '../../../../../../sdk/index.ts';
import { sitePath } from '../../../../files/site.ts';
import { cleanPath } from '../../../../request/url.ts';

/** Unlike `toLowerCase`, this keeps every position, and makes no look-alike letter an ASCII one. */
export const foldAscii = (text: string) => text.replace(/[A-Z]+/g, (run) => run.toLowerCase());

/** A path as the script's name and the rest. `marks` are in lower case. */
export function splitScript(
  full: string,
  marks: readonly string[],
): [script: string, info: string] {
  if (marks.length === 0) return ['', full];
  const folded = foldAscii(full);
  const mark = marks.find((each) => folded.includes(each));
  const end = mark ? folded.indexOf(mark) + mark.length : full.length;
  return [full.slice(0, end), full.slice(end)];
}

/** A path of the request below the root, which no dot segment leads out of. */
const below = (root: string, name: string) => path.join(root, sitePath(name).slice(1));

function connectionVariables(client: HttpRequest | undefined): Record<string, string> {
  const { remoteAddress = '', remotePort, localAddress, tls } = client?.connection ?? {};
  return {
    REMOTE_ADDR: remoteAddress,
    REMOTE_HOST: remoteAddress,
    REMOTE_PORT: String(remotePort || ''),
    ...(localAddress && { SERVER_ADDR: localAddress }),
    ...(tls && {
      HTTPS: 'on',
      SSL_PROTOCOL: tls.version.replace('tls', 'TLSv'),
      SSL_CIPHER: tls.cipherSuite,
    }),
  };
}

/** Where a request's script is. */
export interface Site {
  readonly root: string;
  readonly marks: readonly string[];
  readonly software: string;
}

export function environmentOf(request: UpstreamRequest, site: Site): Map<string, string> {
  const { target, headers, host, client, scope } = request;
  const { root } = site;
  // Matchers saw the path without its dot segments, so `/a.php/../b.php` must not run a.php.
  const full = target.path.includes('/.') ? cleanPath(target.path) : target.path;
  const [script, rest] = splitScript(full, site.marks);
  // A rewrite to the file that the matcher found has taken the rest off the path.
  const info = rest || placeholderText(scope.placeholder('http.matchers.file.remainder'));
  if (`${script}${info}`.includes('\0')) throw new HttpError(400, 'the path contains a NUL byte');
  const takesForm = !/^(GET|HEAD|OPTIONS)$/.test(target.method);
  const scheme = client?.scheme ?? 'http';
  const [name, port] = splitHostPort(host);
  const variables = new Map(
    Object.entries({
      ...connectionVariables(client),
      AUTH_TYPE: '',
      CONTENT_LENGTH: headers.get('content-length') ?? '0',
      CONTENT_TYPE:
        headers.get('content-type') ?? (takesForm ? 'application/x-www-form-urlencoded' : ''),
      DOCUMENT_ROOT: root,
      DOCUMENT_URI: script,
      GATEWAY_INTERFACE: 'CGI/1.1',
      HTTP_HOST: host,
      PATH_INFO: info,
      ...(info && { PATH_TRANSLATED: below(root, info) }),
      QUERY_STRING: target.rawQuery,
      REMOTE_IDENT: '',
      REMOTE_USER: placeholderText(scope.placeholder('http.auth.user.id')),
      REQUEST_METHOD: target.method,
      REQUEST_SCHEME: scheme,
      REQUEST_URI: client
        ? placeholderText(client.placeholder('http.request.orig_uri'))
        : target.uri,
      SCRIPT_FILENAME: below(root, script),
      SCRIPT_NAME: script,
      SERVER_NAME: name,
      SERVER_PORT: port || (scheme === 'https' ? '443' : '80'),
      SERVER_PROTOCOL: client?.protocol ?? 'HTTP/1.1',
      SERVER_SOFTWARE: site.software,
    }),
  );
  for (const [header, value] of headers) {
    const key = `HTTP_${header.toUpperCase().replaceAll('-', '_')}`;
    // Programs would take HTTP_PROXY for the address of a proxy to send their own requests to.
    if (key === 'HTTP_PROXY') continue;
    const earlier = variables.get(key);
    const separator = key === 'HTTP_COOKIE' ? '; ' : ', ';
    variables.set(key, earlier === undefined ? value : earlier + separator + value);
  }
  return variables;
}
