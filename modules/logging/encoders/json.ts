import { defineModule } from '../../../sdk/index.ts';
import { addFields, layoutSchema, levelText, timeWriter } from './layout.ts';
import { loadSerializer } from './serialize.ts';

/** Makes the function that writes one member and its comma, or nothing where the key is empty. */
function member(key: string): (json: string) => string {
  const start = `${JSON.stringify(key)}:`;
  return key === '' ? () => '' : (json) => `${start}${json},`;
}

export default defineModule({
  id: 'logging.encoders.json',
  description: 'Writes each entry as one JSON object.',
  schema: layoutSchema,

  async provision(config) {
    const serialize = await loadSerializer();
    const level = member(config.level_key ?? 'level');
    const time = member(config.time_key ?? 'ts');
    const logger = member(config.name_key ?? 'logger');
    const message = member(config.message_key ?? 'msg');
    const timeText = timeWriter(config, true);
    const ending = config.line_ending || '\n';
    return {
      encode(record) {
        const head =
          level(JSON.stringify(levelText(record.level, config))) +
          time(timeText(record.time)) +
          (record.logger && logger(JSON.stringify(record.logger))) +
          message(JSON.stringify(record.message));
        const rest = serialize(addFields({}, record.fields, config));
        return `{${rest === '}' ? head.slice(0, -1) : head}${rest}${ending}`;
      },
    };
  },
});
