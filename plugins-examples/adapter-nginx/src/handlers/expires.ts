import { defineModule, field, type HeaderMap } from 'tsddy/sdk';
import { parseSeconds } from '../syntax/units.ts';

const DAY = 86_400;
const YEAR = 365 * DAY;

/** The statuses to which `expires` and `add_header` apply. */
export const SUCCESSES = [200, 201, 204, 206, 301, 302, 303, 304, 307, 308];

/** A moment and what is left until then, in seconds. */
type Expiry = (now: number, headers: HeaderMap) => { at: number; age: number };

const WORDS = new Map<string, Expiry | 'off'>([
  ['off', 'off'],
  ['epoch', () => ({ at: 1, age: -1 })],
  ['max', () => ({ at: Date.parse('2037-12-31T23:55:55Z') / 1000, age: 10 * YEAR })],
]);

const daily =
  (timeOfDay: number): Expiry =>
  (now) => {
    const onDay = (days: number) => new Date(now * 1000).setHours(24 * days, 0, timeOfDay) / 1000;
    const at = onDay(0) > now ? onDay(0) : onDay(1);
    return { at, age: at - now };
  };

const after =
  (offset: number, fromModified: boolean): Expiry =>
  (now, headers) => {
    const modified = fromModified && offset !== 0 && headers.get('last-modified');
    const at = (Date.parse(modified || '') / 1000 || now) + offset;
    return { at, age: offset < 0 ? offset : at - now };
  };

/** Undefined for a value that `expires` does not take. */
export function parseExpiry(value: string, fromModified: boolean): Expiry | 'off' | undefined {
  if (!fromModified && WORDS.has(value)) return WORDS.get(value);
  const time = parseSeconds(value.replace(/^[@+-]/, ''));
  if (time === undefined) return undefined;
  const whole = Math.floor(time);
  if (!value.startsWith('@')) return after(value.startsWith('-') ? -whole : whole, fromModified);
  return fromModified || whole > DAY ? undefined : daily(whole);
}

export default defineModule({
  id: 'http.handlers.nginx_expires',
  description: "Sets Expires and Cache-Control, as nginx's `expires` does.",
  schema: field.object(
    {
      value: field.string('A time such as `7d`, `-1` or `@15h`, or `epoch`, `max` or `off`.'),
      modified: field.boolean('Counts from Last-Modified. From now by default.'),
    },
    { required: ['value'] },
  ),
  provision({ value, modified = false }, ctx) {
    const valueOf = ctx.placeholders(value);
    const isFixed = valueOf.names.length === 0;
    const fixed = isFixed ? parseExpiry(value, modified) : undefined;
    if (isFixed && !fixed) throw ctx.error(`"${value}" is not a time`, 'value');
    return {
      explain: 'run',
      handle: (request, response, next) =>
        next(
          response.wrap(({ status, headers }) => {
            const expiry = fixed ?? parseExpiry(valueOf(request), modified) ?? 'off';
            if (expiry === 'off' || !SUCCESSES.includes(status)) return;
            const { at, age } = expiry(Math.floor(Date.now() / 1000), headers);
            headers.set('Expires', new Date(at * 1000).toUTCString());
            headers.set('Cache-Control', age < 0 ? 'no-cache' : `max-age=${age}`);
          }),
        ),
    };
  },
});
