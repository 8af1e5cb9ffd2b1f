import type { TimeZone } from '../../../../../sdk/index.ts';
import { byteCache, cached } from '../../../files/memory.ts';

/** A fixed zone, or `Local`, or a name such as `Europe/Paris`. */
export type Location = TimeZone | string;

export const UTC: TimeZone = { offset: 0, name: 'UTC' };

/** Each knows the abbreviations of its own part of the world. */
const LOCALES = ['en-US', 'en-GB', 'en-AU', 'en-IN', 'en-ZA', 'ja-JP'];

const formats = byteCache<Intl.DateTimeFormat>(4 * 1024 * 1024, () => 32 * 1024);

function zoneText(zone: string, time: number, locale: string, style: 'short' | 'longOffset') {
  const timeZone = zone === 'Local' ? undefined : zone;
  const format = cached(
    formats,
    `${zone} ${locale} ${style}`,
    () => new Intl.DateTimeFormat(locale, { timeZone, timeZoneName: style }),
  );
  return format.formatToParts(time).find(({ type }) => type === 'timeZoneName')?.value ?? '';
}

/** The seconds in an offset such as `+01:00` or `-0730`; none in anything else. */
export function parseOffset(text: string): number {
  const [, sign, hours = 0, minutes = 0, seconds = 0] =
    /([+-])(\d\d):?(\d\d)?:?(\d\d)?/.exec(text) ?? [];
  const size = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
  return sign === '-' ? 0 - size : size;
}

export function offsetAt(location: Location, time: number): number {
  if (typeof location !== 'string') return location.offset;
  if (location === 'Local') return 0 - new Date(time).getTimezoneOffset() * 60;
  return parseOffset(zoneText(location, time, 'en-US', 'longOffset'));
}

export function abbreviationAt(location: Location, time: number): string | undefined {
  if (typeof location !== 'string') return location.name;
  return LOCALES.values()
    .map((locale) => zoneText(location, time, locale, 'short'))
    .find((name) => /^[A-Z]+$/.test(name));
}

/** As in Sprig, a name that is not known gives UTC. */
export function locationNamed(name: string): Location {
  if (name === 'Local') return name;
  if (name === '' || name === 'UTC') return UTC;
  try {
    offsetAt(name, 0);
    return name;
  } catch {
    return UTC;
  }
}
