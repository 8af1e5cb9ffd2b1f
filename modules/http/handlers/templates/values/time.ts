import { formatDuration, formatTime } from '../../../../../sdk/index.ts';
import { bigInteger, fixed, integer, ofText } from './callable.ts';
import { defineType, type StructType } from './struct.ts';
import type { Struct } from './value.ts';
import { abbreviationAt, offsetAt, UTC, type Location } from './zones.ts';

export interface Moment {
  /** Since 1970. */
  readonly nanoseconds: bigint;
  readonly location: Location;
}

export const SECOND = 1_000_000_000n;
export const RFC_3339 = '2006-01-02T15:04:05.999999999Z07:00';
/** The first moment of year 1, which Go takes to mean "no time". */
export const ZERO: Moment = { nanoseconds: -62_135_596_800n * SECOND, location: UTC };

const remainder = (a: bigint, b: bigint) => ((a % b) + b) % b;
const floorDivide = (a: bigint, b: bigint) => (a - remainder(a, b)) / b;

export const millisecondsOf = ({ nanoseconds }: Moment): number =>
  Number(nanoseconds / 1000n) / 1000;

export const momentAt = (milliseconds: number, location: Location = 'Local'): Moment => ({
  nanoseconds:
    BigInt(Math.floor(milliseconds)) * 1_000_000n +
    BigInt(Math.round((milliseconds - Math.floor(milliseconds)) * 1000)) * 1000n,
  location,
});

/** The moment at which the clocks of a place show what the UTC fields of `wall` do. */
export function momentOnWall(wall: Date, nanoseconds: bigint, location: Location): Moment {
  const time = wall.getTime();
  const offset = offsetAt(location, time - offsetAt(location, time) * 1000);
  return { nanoseconds: BigInt(Math.floor(time / 1000) - offset) * SECOND + nanoseconds, location };
}

export function format(moment: Moment, layout: string): string {
  const time = millisecondsOf(moment);
  const name = layout.includes('MST') ? abbreviationAt(moment.location, time) : undefined;
  return formatTime(time, layout, { offset: offsetAt(moment.location, time), name });
}

function wallOf(moment: Moment): Date {
  const time = Math.floor(millisecondsOf(moment));
  return new Date(time + offsetAt(moment.location, time) * 1000);
}

export const shifted = (moment: Moment, by: bigint): Moment => ({
  ...moment,
  nanoseconds: moment.nanoseconds + by,
});

const truncated = (value: bigint, unit: bigint) => (unit > 0 ? value - (value % unit) : value);
const nearest = (value: bigint, unit: bigint) =>
  unit > 0 ? truncated(value + (value < 0 ? -unit : unit) / 2n, unit) : value;

export const durationType: StructType<bigint> = defineType<bigint>('time.Duration', {
  text: (length) => formatDuration(Number(length) / 1e6),
  underlying: (length) => length,
  members: {
    Hours: (length) => Number(length) / 3600e9,
    Minutes: (length) => Number(length) / 60e9,
    Seconds: (length) => Number(length) / 1e9,
    Milliseconds: (length) => length / 1_000_000n,
    Microseconds: (length) => length / 1000n,
    Nanoseconds: (length) => length,
    Abs: (length) => durationType.make(length < 0 ? -length : length),
    Round: (length) => fixed([bigInteger], (unit) => durationType.make(nearest(length, unit))),
    Truncate: (length) => fixed([bigInteger], (unit) => durationType.make(truncated(length, unit))),
  },
});

/** A number that prints as a name. */
const namedType = (type: string, layout: string, number: (wall: Date) => number) =>
  defineType<Moment>(type, {
    text: (moment) => format(moment, layout),
    underlying: (moment) => BigInt(number(wallOf(moment))),
    members: {},
  });

const part = (layout: string) => (moment: Moment) => BigInt(format(moment, layout));
const since1970 = (unit: bigint) => (moment: Moment) => floorDivide(moment.nanoseconds, unit);

const against = (result: (difference: bigint) => boolean | bigint | Struct) => (moment: Moment) =>
  fixed([timeType.parameter], (other) => result(moment.nanoseconds - other.nanoseconds));

const snapped = (snap: (value: bigint, unit: bigint) => bigint) => (moment: Moment) =>
  fixed([bigInteger], (unit) => {
    const nanoseconds = snap(moment.nanoseconds - ZERO.nanoseconds, unit) + ZERO.nanoseconds;
    return timeType.make({ ...moment, nanoseconds });
  });

const addDate = (moment: Moment) =>
  fixed([integer, integer, integer], (years, months, days) => {
    const wall = wallOf(moment);
    wall.setUTCFullYear(
      wall.getUTCFullYear() + years,
      wall.getUTCMonth() + months,
      wall.getUTCDate() + days,
    );
    return timeType.make(
      momentOnWall(wall, remainder(moment.nanoseconds, SECOND), moment.location),
    );
  });

const locationType = defineType<Location>('*time.Location', {
  text: (location) => (typeof location === 'string' ? location : (location.name ?? '')),
  members: {},
});

export const timeType: StructType<Moment> = defineType<Moment>('time.Time', {
  text: (moment) => format(moment, '2006-01-02 15:04:05.999999999 -0700 MST'),
  data: (moment) => format(moment, RFC_3339),
  members: {
    Format: (moment) => ofText((layout) => format(moment, layout)),
    Year: part('2006'),
    Month: namedType('time.Month', 'January', (wall) => wall.getUTCMonth() + 1).make,
    Weekday: namedType('time.Weekday', 'Monday', (wall) => wall.getUTCDay()).make,
    YearDay: part('002'),
    Day: part('2'),
    Hour: part('15'),
    Minute: part('4'),
    Second: part('5'),
    Nanosecond: ({ nanoseconds }) => remainder(nanoseconds, SECOND),
    Unix: since1970(SECOND),
    UnixMilli: since1970(1_000_000n),
    UnixMicro: since1970(1000n),
    UnixNano: since1970(1n),
    IsZero: ({ nanoseconds }) => nanoseconds === ZERO.nanoseconds,
    UTC: (moment) => timeType.make({ ...moment, location: UTC }),
    Local: (moment) => timeType.make({ ...moment, location: 'Local' }),
    Location: ({ location }) => locationType.make(location),
    In: (moment) =>
      fixed([locationType.parameter], (location) => timeType.make({ ...moment, location })),
    Add: (moment) => fixed([bigInteger], (length) => timeType.make(shifted(moment, length))),
    AddDate: addDate,
    Sub: against(durationType.make),
    Before: against((difference) => difference < 0),
    After: against((difference) => difference > 0),
    Equal: against((difference) => difference === 0n),
    Compare: against((difference) => BigInt(Math.sign(Number(difference)))),
    Round: snapped(nearest),
    Truncate: snapped(truncated),
  },
});
