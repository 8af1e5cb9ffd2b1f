import { field, type CaddyfileLine, type ConfigOf } from '../../../../sdk/index.ts';

const OCTAL = '[0-7]{1,4}';

export const schema = field.object(
  {
    filename: field.string('The path of the file. Missing folders are made.'),
    mode: { ...field.string('Its permissions, in octal. 0600 by default.'), pattern: `^${OCTAL}$` },
    dir_mode: {
      ...field.string('Those of new folders: octal, `inherit` or `from_file`. 0700 by default.'),
      pattern: `^(${OCTAL}|inherit|from_file)$`,
    },
    roll: field.boolean('False to let the file grow without end.'),
    roll_size_mb: {
      ...field.integer('The size in MiB at which it rolls. 100 by default.'),
      minimum: 0,
    },
    roll_interval: field.duration('Rolls at the first entry this long after the last roll.'),
    roll_minutes: field.list(
      { type: 'integer', minimum: 0, maximum: 59 },
      'Rolls at these minutes.',
    ),
    roll_at: field.list(
      { type: 'string', pattern: '^([01]?\\d|2[0-3]):[0-5]\\d$' },
      'Rolls at these times of day, such as `00:00`.',
    ),
    roll_gzip: field.boolean('False to leave rolled files uncompressed.'),
    roll_compression: field.choice(['none', 'gzip', 'zstd'], 'For rolled files. gzip by default.'),
    roll_local_time: field.boolean('Uses local time instead of UTC, for names and `roll_at`.'),
    roll_keep: field.integer('How many rolled files are kept; negative for all. 10 by default.'),
    roll_keep_days: field.integer('For how many days; negative for ever. 90 by default.'),
    backup_time_format: field.string('The Go layout of the time in their names.'),
  },
  { required: ['filename'] },
);

export type FileConfig = ConfigOf<typeof schema>;

const items = (line: CaddyfileLine) =>
  line.args(1).flatMap((arg) => arg.split(',').filter(Boolean));

/** The manual turns a limit off with 0, which in JSON stands for the default. */
const limit = (value: number) => value || -1;

export function parse(line: CaddyfileLine): FileConfig {
  return line.options(
    schema,
    {
      mode(each, config) {
        const mode = each.arg('permissions');
        if (!/^[0-7]{1,4}$/.test(mode))
          throw each.error(`"${mode}" is not one to four octal digits`);
        if (Number(mode) > 0) config.mode = mode.padStart(4, '0');
      },
      roll_disabled: (_, config) => (config.roll = false),
      roll_uncompressed: (_, config) => (config.roll_gzip = false),
      roll_size: (each, config) => (config.roll_size_mb = Math.ceil(each.size() / 2 ** 20)),
      roll_keep: (each, config) => (config.roll_keep = limit(each.integer())),
      roll_keep_for(each, config) {
        config.roll_keep_days = limit(Math.ceil(each.duration() / 86_400e9));
      },
      roll_at: (each, config) => (config.roll_at = items(each)),
      roll_minutes(each, config) {
        config.roll_minutes = items(each).map((item) => {
          if (!/^\d+$/.test(item)) throw each.error(`"${item}" is not a minute`);
          return Number(item);
        });
      },
    },
    { filename: line.arg('file name') },
  );
}
