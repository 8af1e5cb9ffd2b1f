import path from 'node:path';
import { field, type CaddyfileLine } from '../../../../sdk/index.ts';
import { statusValue } from '../zero-values.ts';
import { hiddenBy } from './hide.ts';
import { browseSchema, schema, type FileServerConfig } from './schema.ts';

const { fs, root, hide, pass_thru, etag_file_extensions } = schema.properties;
const plainOptions = field.object({ fs, root, hide, pass_thru, etag_file_extensions });

function hideConfigFiles(config: FileServerConfig, files: readonly string[]): void {
  for (const file of files.map((each) => path.normalize(each))) {
    if (hiddenBy(config.hide ?? [])(file)) continue;
    // A bare name would hide every file of that name.
    (config.hide ??= []).push(file.includes(path.sep) ? file : `.${path.sep}${file}`);
  }
}

export function parseFileServer(line: CaddyfileLine): FileServerConfig {
  const config: FileServerConfig = {};
  const word = line.optionalArg();
  if (word === 'browse') config.browse = {};
  else if (word !== undefined) {
    throw line.error(`unexpected argument "${word}"`, 'only "browse" or a matcher can stand here');
  }
  const subdirectives = {
    index: (each: CaddyfileLine) => void (config.index_names = each.args(1)),
    disable_canonical_uris: () => void (config.canonical_uris = false),
    status: (each: CaddyfileLine) => void (config.status_code = statusValue(each.arg('status'))),
    browse(each: CaddyfileLine) {
      if (config.browse) throw each.error('"browse" is given twice');
      const file = each.optionalArg();
      config.browse = each.options(browseSchema, {}, file ? { template_file: file } : {});
    },
    precompressed(each: CaddyfileLine) {
      const formats = each.remaining > 0 ? each.args() : ['br', 'zstd', 'gzip'];
      config.precompressed_order = formats;
      config.precompressed ??= {};
      for (const format of formats) config.precompressed[format] = {};
    },
  };
  line.options(plainOptions, subdirectives, config);
  hideConfigFiles(config, line.files);
  return config;
}
