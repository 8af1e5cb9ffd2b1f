import { defineModule, logLayoutSchema } from '../../../sdk/index.ts';
import { levelText, timeWriter } from './layout.ts';

/** Text from a client must not start a line of its own, or steer the terminal. */
const printable = (text: string) =>
  text.replace(
    /[\x00-\x1f\x7f-\x9f]/g,
    (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );

export default defineModule({
  id: 'logging.encoders.console',
  description: 'Writes each entry as a line for people: time, level, logger, message and fields.',
  schema: logLayoutSchema,

  async provision(config, ctx) {
    const layout = { time_format: 'wall_milli', level_format: 'color', ...config } as const;
    const { jsonWriter } = await import('./json-writer.ts');
    const asColumns = { level_key: '', time_key: '', name_key: '', message_key: '' };
    const writeFields = jsonWriter(ctx, { ...config, ...asColumns, line_ending: '\n' });
    const time = timeWriter(layout, false);
    return {
      encode(record) {
        const fields = writeFields(record).trimEnd();
        const columns = [
          layout.time_key !== '' && time(record.time),
          layout.level_key !== '' && levelText(record.level, layout),
          layout.name_key !== '' && printable(record.logger),
          layout.message_key !== '' && printable(record.message),
          fields !== '{}' && printable(fields),
        ];
        return columns.filter(Boolean).join('\t') + (layout.line_ending || '\n');
      },
    };
  },
});
