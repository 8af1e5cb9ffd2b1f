const PAIR = /(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|([^\s']\S*|))(?:\s+|$)/gsy;

/** The errors do not quote the string, since it may hold a password. */
const malformed = () => new Error('the connection string is neither a URL nor key=value pairs');

function parseUrl(text: string): Record<string, string> {
  try {
    const { hostname, port, username, password, pathname, searchParams } = new URL(text);
    const parts = {
      host: hostname.replace(/^\[|\]$/g, ''),
      port,
      user: username,
      password,
      dbname: pathname.slice(1),
    };
    const given = Object.entries(parts).flatMap(([name, value]) =>
      value ? [[name, decodeURIComponent(value)]] : [],
    );
    return Object.fromEntries([...given, ...searchParams]);
  } catch {
    throw malformed();
  }
}

/** The parameters of a connection string in either of libpq's forms. */
export function parseConnectionString(text: string): Record<string, string> {
  if (/^postgres(ql)?:\/\//.test(text)) return parseUrl(text);
  const pairs = [...text.trim().matchAll(PAIR)];
  if (pairs.map(([pair]) => pair).join('') !== text.trim()) throw malformed();
  return Object.fromEntries(
    pairs.map(([, name, quoted, plain = '']) => [name, (quoted ?? plain).replace(/\\(.)/gs, '$1')]),
  );
}
