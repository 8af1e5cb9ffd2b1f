import { formatDuration, parseDuration } from '../../../../../sdk/index.ts';
import { anything, fixed, text, type Callable } from '../values/callable.ts';
import { toInteger } from '../values/numbers.ts';
import { parseTime } from '../values/time-parsing.ts';
import {
  format,
  millisecondsOf,
  momentAt,
  SECOND,
  shifted,
  timeType,
  ZERO,
  type Moment,
} from '../values/time.ts';
import { unwrap, type Value } from '../values/value.ts';
import { locationNamed } from '../values/zones.ts';
import type { Functions, Page, PageFunctions } from './page.ts';

const DAY = 86_400_000;
const ROUND_UNITS = Object.entries({
  y: 365 * DAY,
  mo: 30 * DAY,
  d: DAY,
  h: 3_600_000,
  m: 60_000,
  s: 1000,
});

export const nowOf = ({ rendering }: Page): number => rendering.once(Date.now);

/** Sprig takes a time, or seconds since 1970; anything else stands for now. */
function momentOf(page: Page, value: Value): Moment {
  if (typeof value === 'bigint') return { nanoseconds: value * SECOND, location: 'Local' };
  return timeType.stateOf(value) ?? momentAt(nowOf(page));
}

const formatIn = (page: Page, layout: string, value: Value, zone: string) =>
  format({ ...momentOf(page, value), location: locationNamed(zone) }, layout);

const orElse =
  (attempt: Callable, fallback: Callable): Callable =>
  (args) => {
    try {
      return attempt(args);
    } catch {
      return fallback(args);
    }
  };

const mustToDate = fixed([text, text], (layout, value) =>
  timeType.make(parseTime(layout, value, 'Local')),
);

const mustDateModify = fixed([text, timeType.parameter], (change, moment) =>
  timeType.make(shifted(moment, BigInt(Math.round(parseDuration(change) * 1e6)))),
);

const dateModify = orElse(
  mustDateModify,
  fixed([text, timeType.parameter], (_, moment) => timeType.make(moment)),
);

function roundDuration(page: Page, value: Value): string {
  const moment = timeType.stateOf(value);
  const given = typeof value === 'string' ? value : Number(toInteger(unwrap(value)));
  const length = Math.abs(moment ? nowOf(page) - millisecondsOf(moment) : parseDuration(given));
  const [unit, size] = ROUND_UNITS.find(([, each]) => length > each) ?? ['s', Infinity];
  return `${Math.floor(length / size)}${unit}`;
}

const dateInZone = (page: Page) =>
  fixed([text, anything, text], (...args) => formatIn(page, ...args));

export const dates: Functions = {
  mustToDate,
  toDate: orElse(
    mustToDate,
    fixed([text, text], () => timeType.make(ZERO)),
  ),
  mustDateModify,
  must_date_modify: mustDateModify,
  dateModify,
  date_modify: dateModify,
  unixEpoch: fixed([timeType.parameter], (moment) =>
    String(Math.floor(millisecondsOf(moment) / 1000)),
  ),
  duration: fixed([toInteger], (seconds) => formatDuration(Number(seconds) * 1000)),
};

export const clock: PageFunctions = {
  now: (page) => fixed([], () => timeType.make(momentAt(nowOf(page)))),
  date: (page) =>
    fixed([text, anything], (layout, value) => formatIn(page, layout, value, 'Local')),
  dateInZone,
  date_in_zone: dateInZone,
  htmlDate: (page) => fixed([anything], (value) => formatIn(page, '2006-01-02', value, 'Local')),
  htmlDateInZone: (page) =>
    fixed([anything, text], (value, zone) => formatIn(page, '2006-01-02', value, zone)),
  durationRound: (page) => fixed([anything], (value) => roundDuration(page, value)),
  ago: (page) =>
    fixed([anything], (value) => {
      const passed = nowOf(page) - millisecondsOf(momentOf(page, value));
      return formatDuration(Math.round(passed / 1000) * 1000);
    }),
};
