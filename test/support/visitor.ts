// A browser without the browser, for the tests of the login portal: it keeps cookies and fills in forms.
import { createHmac } from 'node:crypto';

/** `send` is a server's. `headers` go with every request. */
export function visitor(send, headers = {}) {
  const cookies = new Map();
  async function ask(target, options = {}) {
    const cookie = [...cookies].map((pair) => pair.join('=')).join('; ');
    const all = { ...(cookie && { cookie }), ...headers, ...options.headers };
    const reply = await send(target, { ...options, headers: all });
    for (const line of reply.headers['set-cookie'] ?? []) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (value) cookies.set(name, value);
      else cookies.delete(name);
    }
    return reply;
  }
  /** Opens a page and sends its form. */
  async function submit(page, fields = {}, options = {}) {
    const { text } = await ask(page);
    const hidden = [...text.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)];
    const unescaped = (value) => value.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
    const given = Object.fromEntries(hidden.map(([, name, value]) => [name, unescaped(value)]));
    const body = String(new URLSearchParams({ ...given, ...fields }));
    return ask(/action="([^"]*)"/.exec(text)?.[1] ?? page, { method: 'POST', body, ...options });
  }
  return {
    cookies,
    ask,
    submit,
    token: () => cookies.get('AUTHP_ACCESS_TOKEN'),
    status: async (target, options) => (await ask(target, options)).status,
    signIn: (username, password, fields, options) =>
      submit('/auth/login', { username, password, ...fields }, options),
  };
}

/** The code of RFC 6238 for a key, some steps from now. */
export function totpCode(key, steps = 0) {
  const counter = Buffer.alloc(8);
  counter.writeBigUInt64BE(BigInt(Math.floor(Date.now() / 30_000) + steps));
  const mac = createHmac('sha1', key).update(counter).digest();
  return String((mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1e6).padStart(6, '0');
}

export function fromBase32(text) {
  const digit = (sign) => 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567'.indexOf(sign).toString(2);
  const bits = [...text].map((sign) => digit(sign).padStart(5, '0')).join('');
  return Buffer.from(bits.match(/.{8}/g).map((byte) => Number.parseInt(byte, 2)));
}
