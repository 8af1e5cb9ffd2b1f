import {
  addUp,
  defineModule,
  field,
  type CaddyfileLine,
  type LogFields,
  type LogFilter,
  type ModuleConfig,
} from '../../../sdk/index.ts';
import { loadEncoder, readWrapping, wrapField } from './wrapped.ts';

/** The filters at one depth of an entry, by the name of the field. */
type Filters = Map<string, { filter?: LogFilter; inner: Filters }>;

const isObject = (value: unknown): value is LogFields =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** A copy of `fields` with the filters applied. What they do not reach is shared, not copied. */
function filtered(fields: LogFields, filters: Filters): LogFields {
  const entries = Object.entries(fields).flatMap(([name, given]) => {
    const node = filters.get(name);
    if (!node) return [[name, given]];
    const own = given instanceof Error ? given.message : given;
    const value = node.inner.size > 0 && isObject(own) ? filtered(own, node.inner) : own;
    const result = node.filter ? node.filter.filter({ name, value }) : { name, value };
    return result ? [[result.name, result.value]] : [];
  });
  return Object.fromEntries(entries);
}

/** Several `regexp` lines for one field add up; any other repeat would hide the earlier line. */
function readFilter(line: CaddyfileLine, earlier: ModuleConfig | undefined): ModuleConfig {
  const config = line.module('logging.encoders.filter');
  if (!earlier) return config;
  const operationsOf = ({ filter, ...rest }: ModuleConfig): unknown[] => {
    if (filter === 'regexp') return [rest];
    if (filter === 'multi_regexp' && Array.isArray(rest.operations)) return rest.operations;
    throw line.error(`the field ${line.name} already has a filter`, 'only regexp may be repeated');
  };
  return { filter: 'multi_regexp', operations: addUp(operationsOf(earlier), operationsOf(config)) };
}

export default defineModule({
  id: 'logging.encoders.filter',
  description: 'Changes or removes fields before another encoder writes them.',
  schema: field.object({
    wrap: wrapField,
    fields: field.map(
      field.module('logging.encoders.filter', 'A filter.'),
      'The filters, by field. `request>uri` is the field `uri` within `request`.',
    ),
  }),
  caddyfile: { parse: (line) => readWrapping(line, readFilter) },

  async provision(config, ctx) {
    const wrapped = await loadEncoder(ctx, config.wrap);
    const root: { filter?: LogFilter; inner: Filters } = { inner: new Map() };
    for (const [path, filter] of Object.entries(config.fields ?? {})) {
      if (['ts', 'level', 'logger', 'msg'].includes(path)) {
        ctx.warn(
          `the field ${path} cannot be filtered; give it an empty key instead`,
          'fields',
          path,
        );
      }
      let node = root;
      for (const name of path.split('>')) node = node.inner.getOrInsert(name, { inner: new Map() });
      node.filter = await ctx.load('logging.encoders.filter', filter);
    }
    return {
      encode: (record, terminal) =>
        wrapped.encode({ ...record, fields: filtered(record.fields, root.inner) }, terminal),
    };
  },
});
