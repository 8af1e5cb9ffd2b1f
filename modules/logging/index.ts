import { definePlugin } from '../../sdk/index.ts';
import app from './app.ts';
import append from './encoders/append.ts';
import forPeople from './encoders/console.ts';
import filter from './encoders/filter.ts';
import journald from './encoders/journald.ts';
import json from './encoders/json.ts';
import fieldFilters from './filters/fields.ts';
import namedValueFilters from './filters/named-values.ts';
import file from './writers/file/module.ts';
import net from './writers/net.ts';
import standardWriters from './writers/standard.ts';

/** Logs. */
export default definePlugin({
  namespaces: [
    {
      name: 'logging.encoders',
      description: 'Turn log entries into text.',
      key: 'format',
      methods: ['encode'],
    },
    {
      name: 'logging.encoders.filter',
      description: 'Change one field of a log entry.',
      key: 'filter',
      methods: ['filter'],
    },
    {
      name: 'logging.writers',
      description: 'Where a log goes.',
      key: 'output',
      methods: ['write'],
    },
  ],
  modules: [
    app,
    append,
    filter,
    forPeople,
    journald,
    json,
    ...fieldFilters,
    ...namedValueFilters,
    file,
    net,
    ...standardWriters,
  ],
});
