// HCL does not say whether a block is an object or one item of a list. The modules' schemas do.
import type { Host, Schema } from 'tsddy/sdk';
import { listOf, objectOf, type Item, type Located, type Parser } from './parser.ts';

const own = <T>(record: Readonly<Record<string, T>> | undefined, name: string) =>
  record && Object.hasOwn(record, name) ? record[name] : undefined;

/** The config that the items of a file stand for. */
export function resolveBlocks(top: readonly Item[], parser: Parser, host: Host): Located {
  /** A module that the build lacks is still an object, so that the error can say what is missing. */
  const moduleSchema = (id: string): Schema => host.modules.get(id)?.schema ?? { type: 'object' };

  function memberSchema(
    schema: Schema | undefined,
    name: string,
    siblings: readonly Item[],
  ): Schema | undefined {
    const {
      'x-module': namespace,
      'x-module-map': mapOf,
      additionalProperties: rest,
    } = schema ?? {};
    if (mapOf !== undefined) return moduleSchema(mapOf ? `${mapOf}.${name}` : name);
    if (!namespace)
      return own(schema?.properties, name) ?? (typeof rest === 'object' ? rest : undefined);
    const key = siblings.find((item) => item.name === host.namespaces.get(namespace)?.key);
    if (!key || key.body) return undefined;
    return memberSchema(
      moduleSchema(`${namespace}.${String(key.attribute.value)}`),
      name,
      siblings,
    );
  }

  function member(first: Item, group: readonly Item[], schema: Schema | undefined): Located {
    const blocks = group.filter((item) => item.body !== undefined);
    const [, second] = group;
    if (second && blocks.length < group.length) {
      throw parser.error(`${first.name} is already set on line ${first.line}`, second.line);
    }
    if (!first.body) return first.attribute;
    const isList = schema ? [schema.type].flat().includes('array') : !first.isOuter;
    if (!isList)
      return object(
        blocks.flatMap(({ body }) => body),
        schema,
        first.line,
      );
    const labelled = blocks.find(({ isOuter }) => isOuter);
    if (labelled)
      throw parser.error(`${first.name} is a list, so its blocks take no label`, labelled.line);
    return listOf(
      blocks.map(({ body, line }) => object(body, schema?.items, line)),
      first.line,
    );
  }

  function object(items: readonly Item[], schema: Schema | undefined, line: number): Located {
    const members = new Map<string, Located>();
    for (const [name, group] of Map.groupBy(items, (item) => item.name)) {
      const [first] = group;
      if (first)
        members.set(name, member(first, group, first.body && memberSchema(schema, name, items)));
    }
    return objectOf(members, line);
  }

  const properties = {
    admin: moduleSchema('admin'),
    logging: moduleSchema('logging'),
    storage: { 'x-module': 'storage' },
    apps: { 'x-module-map': '' },
  };
  return object(top, { properties }, 1);
}
