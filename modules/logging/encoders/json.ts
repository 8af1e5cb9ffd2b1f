import { defineModule, type LogLevel } from '../../../sdk/index.ts';
import { addFields, layoutSchema, levelText, timeWriter } from './layout.ts';
import { loadSerializer } from './serialize.ts';

const member = (key: string, json: string) => key && `${JSON.stringify(key)}:${json},`;

export default defineModule({
  id: 'logging.encoders.json',
  description: 'Writes each entry as one JSON object.',
  schema: layoutSchema,

  async provision(config) {
    const {
      level_key = 'level',
      time_key = 'ts',
      name_key = 'logger',
      message_key = 'msg',
    } = config;
    const serialize = await loadSerializer();
    const time = timeWriter(config, true);
    const ending = config.line_ending || '\n';
    const openings = new Map<LogLevel, string>();
    const opening = (level: LogLevel) =>
      `{${member(level_key, JSON.stringify(levelText(level, config)))}`;
    return {
      encode(record) {
        const head =
          openings.getOrInsertComputed(record.level, opening) +
          member(time_key, time(record.time)) +
          member(record.logger && name_key, JSON.stringify(record.logger)) +
          member(message_key, JSON.stringify(record.message));
        const rest = serialize(addFields({}, record.fields, config));
        return (rest === '}' ? head.replace(/,$/, '') : head) + rest + ending;
      },
    };
  },
});
