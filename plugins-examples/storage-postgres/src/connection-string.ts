const PAIR = /([^\s=]+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|(?!['\s])((?:[^\s\\]|\\.)*))\s*/gsy;
/** The URL class takes neither a user without a host nor several hosts. */
const URL_FORM = /^postgres(?:ql)?:\/\/(?:([^/?#]*)@)?([^/?#]*)(?:\/([^?#]*))?(?:\?([^#]*))?/;

/** The errors do not quote the string, since it may hold a password. */
const malformed = () => new Error('the connection string is neither a URL nor key=value pairs');

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw malformed();
  }
}

function parseUrl([, login = '', servers = '', dbname = '', query]: RegExpExecArray) {
  const [user = '', ...password] = login.split(':');
  const addresses = servers.split(',').map((server) => {
    const [whole, ip, name, port] = /^(?:\[(.*)\]|([^:]*))(?::(\d*))?$/.exec(server) ?? [];
    if (whole === undefined) throw malformed();
    return { host: ip ?? name, port };
  });
  const parts = {
    host: addresses.map(({ host }) => host).join(),
    port: addresses.some(({ port }) => port) ? addresses.map(({ port }) => port).join() : '',
    user,
    password: password.join(':'),
    dbname,
  };
  const given = Object.entries(parts).map(([name, value]) => [name, decode(value)]);
  // Of a repeated parameter, the first counts.
  const parameters = [...new URLSearchParams(query)].reverse();
  return Object.fromEntries([...given, ...parameters].filter(([, value]) => value));
}

/** The parameters of a connection string in either of libpq's forms. */
export function parseConnectionString(written: string): Record<string, string> {
  const text = written.trim();
  const url = URL_FORM.exec(text);
  if (url) return parseUrl(url);
  const pairs = [...text.matchAll(PAIR)];
  if (pairs.map(([pair]) => pair).join('') !== text) throw malformed();
  return Object.fromEntries(
    pairs.map(([, name, quoted, plain = '']) => [name, (quoted ?? plain).replace(/\\(.)/gs, '$1')]),
  );
}
