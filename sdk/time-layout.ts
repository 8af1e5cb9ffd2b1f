const MONTHS =
  'January February March April May June July August September October November December'.split(
    ' ',
  );
const DAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');

const ELEMENT =
  /January|Jan(?![a-z])|Monday|Mon(?![a-z])|MST|2006|002|__2|_2(?!006)|0[1-6]|15|[1-5]|PM|pm|[-Z]07(?::00(?::00)?|00(?:00)?)?|[.,](?:0+|9+)(?!\d)/g;

/** A time zone at one moment. */
export interface TimeZone {
  /** Seconds east of UTC. */
  readonly offset: number;
  /** Such as `CET`. Without one, the offset stands in for it. */
  readonly name?: string;
}

const pad = (value: number, width: number, fill = '0') => String(value).padStart(width, fill);

function offsetText(element: string, offset: number): string {
  if (offset === 0 && element.startsWith('Z')) return 'Z';
  const size = Math.abs(offset);
  const parts = [Math.floor(size / 3600), Math.floor(size / 60) % 60, size % 60];
  const shown = parts.slice(0, element.replace(/\D/g, '').length / 2).map((part) => pad(part, 2));
  return (offset < 0 ? '-' : '+') + shown.join(element.includes(':') ? ':' : '');
}

function fractionText(element: string, nanoseconds: number): string {
  const digits = pad(nanoseconds, 9).slice(0, element.length - 1);
  const shown = element.endsWith('9') ? digits.replace(/0+$/, '') : digits;
  return shown && element.charAt(0) + shown;
}

const dayOfYear = (wall: Date) =>
  Math.floor((wall.getTime() - new Date(0).setUTCFullYear(wall.getUTCFullYear())) / 86_400_000) + 1;

/** Each takes a date whose UTC fields show the clock on the wall. */
const FIELDS: Readonly<Record<string, (wall: Date) => string | number | undefined>> = {
  January: (wall) => MONTHS[wall.getUTCMonth()],
  Jan: (wall) => MONTHS[wall.getUTCMonth()]?.slice(0, 3),
  Monday: (wall) => DAYS[wall.getUTCDay()],
  Mon: (wall) => DAYS[wall.getUTCDay()]?.slice(0, 3),
  2006: (wall) => pad(wall.getUTCFullYear(), 4),
  '06': (wall) => pad(wall.getUTCFullYear() % 100, 2),
  1: (wall) => wall.getUTCMonth() + 1,
  2: (wall) => wall.getUTCDate(),
  _2: (wall) => pad(wall.getUTCDate(), 2, ' '),
  '002': (wall) => pad(dayOfYear(wall), 3),
  __2: (wall) => pad(dayOfYear(wall), 3, ' '),
  15: (wall) => pad(wall.getUTCHours(), 2),
  3: (wall) => wall.getUTCHours() % 12 || 12,
  4: (wall) => wall.getUTCMinutes(),
  5: (wall) => wall.getUTCSeconds(),
  PM: (wall) => (wall.getUTCHours() < 12 ? 'AM' : 'PM'),
  pm: (wall) => (wall.getUTCHours() < 12 ? 'am' : 'pm'),
};

/**
 * A time, in milliseconds since 1970, written by a Go layout such as `2006-01-02 15:04:05`, which is
 * how Caddy's configs and templates give time formats. The zone is UTC unless one is given.
 */
export function formatTime(time: number, layout: string, zone: TimeZone | 'local' = UTC): string {
  const { offset, name } = zone === 'local' ? localZone(time) : zone;
  const wall = new Date(Math.floor(time) + offset * 1000);
  // A number of this size is exact to the microsecond.
  const nanoseconds = Math.min(Math.round((((time % 1000) + 1000) % 1000) * 1e3), 999_999) * 1e3;
  return layout.replace(ELEMENT, (element) => {
    if (element === 'MST') return name ?? offsetText(offset % 3600 ? '-0700' : '-07', offset);
    if (/^[-Z]/.test(element)) return offsetText(element, offset);
    if (/^[.,]/.test(element)) return fractionText(element, nanoseconds);
    return String(FIELDS[element]?.(wall) ?? pad(Number(FIELDS[element.slice(1)]?.(wall)), 2));
  });
}

const UTC: TimeZone = { offset: 0, name: 'UTC' };

function localZone(time: number): TimeZone {
  const offset = -new Date(time).getTimezoneOffset() * 60;
  return offset === 0 ? UTC : { offset };
}
