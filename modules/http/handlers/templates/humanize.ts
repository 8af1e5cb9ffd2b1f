const DAY = 86_400;

/** In seconds, the largest first. */
const TIME_UNITS = Object.entries({
  year: 360 * DAY,
  month: 30 * DAY,
  week: 7 * DAY,
  day: DAY,
  hour: 3600,
  minute: 60,
  second: 1,
});

/** Such as `83 MB` in powers of 1000, or `1.5 KiB` in powers of 1024. */
export function humanSize(bytes: number, base: 1000 | 1024): string {
  let power = 0;
  while (bytes >= base ** (power + 1) && power < 6) power++;
  if (power === 0) return `${bytes} B`;
  const amount = Math.round((bytes / base ** power) * 10) / 10;
  const unit = base === 1000 ? 'kMGTPE'.charAt(power - 1) : `${'KMGTPE'.charAt(power - 1)}i`;
  const whole = amount % 2 === 0.5 ? Math.floor(amount) : Math.round(amount);
  return `${amount < 10 ? amount.toFixed(1) : whole} ${unit}B`;
}

/** Such as `3 weeks ago` or `1 hour from now`. */
export function humanAge(seconds: number): string {
  const size = Math.abs(seconds);
  const [unit, length] = TIME_UNITS.find(([, each]) => size >= each) ?? [];
  if (!length) return 'now';
  const direction = seconds < 0 ? 'from now' : 'ago';
  const count =
    unit === 'year' && size < 2 * length ? Math.round(size / length) : Math.floor(size / length);
  if (unit === 'year' && count >= 37) return `a long while ${direction}`;
  return `${count} ${unit}${count === 1 ? '' : 's'} ${direction}`;
}
