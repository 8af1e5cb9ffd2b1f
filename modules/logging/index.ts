import { definePlugin } from '../../sdk/index.ts';
import app from './app.ts';
import append from './encoders/append.ts';
import forPeople from './encoders/console.ts';
import filter from './encoders/filter.ts';
import journald from './encoders/journald.ts';
import json from './encoders/json.ts';
import cookie from './filters/cookie.ts';
import remove from './filters/delete.ts';
import hash from './filters/hash.ts';
import ipMask from './filters/ip-mask.ts';
import multiRegexp from './filters/multi-regexp.ts';
import query from './filters/query.ts';
import regexp from './filters/regexp.ts';
import rename from './filters/rename.ts';
import replace from './filters/replace.ts';
import setCookie from './filters/set-cookie.ts';
import discard from './writers/discard.ts';
import file from './writers/file/module.ts';
import net from './writers/net.ts';
import stderr from './writers/stderr.ts';
import stdout from './writers/stdout.ts';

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
    cookie,
    discard,
    file,
    filter,
    forPeople,
    hash,
    ipMask,
    journald,
    json,
    multiRegexp,
    net,
    query,
    regexp,
    remove,
    rename,
    replace,
    setCookie,
    stderr,
    stdout,
  ],
});
