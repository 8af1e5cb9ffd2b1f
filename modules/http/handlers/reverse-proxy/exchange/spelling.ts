// Names are the same in any case, but small devices and some WebSocket libraries compare them exactly.
import { canonicalHeaderName, HeaderMap } from '../../../../../sdk/index.ts';

const asInRfc6455 = (name: string) =>
  /^sec-websocket-/i.test(name) ? canonicalHeaderName(name).replace('socket', 'Socket') : name;

/**
 * A copy of headers that came in this `version` of HTTP, to be passed on. Names from HTTP/1 stay as
 * they were written. Later versions have only lower case, so theirs get the usual capitals.
 */
export function spelled(headers: HeaderMap, version: string, upgrade: string | undefined) {
  const hasCase = version.startsWith('1');
  if (hasCase && upgrade === undefined) return headers.clone();
  const wire = headers.toWire().slice();
  for (let i = 0; i < wire.length; i += 2) {
    const name = hasCase ? (wire[i] ?? '') : canonicalHeaderName(wire[i] ?? '');
    wire[i] = upgrade === undefined ? name : asInRfc6455(name);
  }
  return HeaderMap.fromWire(wire);
}
