import { readFile } from 'node:fs/promises';
import { ConfigError, messageOf } from '../sdk/index.ts';
import { TARGET_NAMES, type Target } from './targets.ts';

export const LOCK_VERSION = 1;
/** An npm name. It becomes a folder, so it must not lead anywhere else. */
export const PACKAGE_NAME = /^(@[\w~-][\w.~-]*\/)?[\w~-][\w.~-]*$/;

export type Packages = Record<string, LockedPackage>;

/** One package, exactly. */
export interface LockedPackage {
  version: string;
  integrity: string;
  /** `first-party`, `file:PATH`, `npm:NAME`, or a git or tarball URL. Absent for the registry. */
  source?: string;
  /** The range, tag or git ref that was asked for, within which `update` moves. */
  range?: string;
  os?: string[];
  cpu?: string[];
  libc?: string[];
  /** The ranges that `dependencies` were resolved from. */
  requires?: Record<string, string>;
  /** Nested as in node_modules. */
  dependencies?: Packages;
  modules?: string[];
}

export interface LockedRuntime {
  version: string;
  integrity: Partial<Record<Target, string>>;
}

export interface LockedEmbed {
  alias: string;
  source: string;
  integrity: string;
}

/** What goes into a build besides the core. */
export interface Recipe {
  format: 'binary' | 'js';
  /** Absent for "the machine that builds". */
  target?: Target;
  runtime: LockedRuntime;
  plugins: Packages;
  replace: Packages;
  without: string[];
  embed: LockedEmbed[];
}

/** The content of modules.lock. */
export interface Lock extends Recipe {
  lockVersion: number;
  core: {
    version: string;
    integrity: string;
    modules: string[];
    /** By `name@version`, the hash of the files that were bundled. */
    dependencies: Record<string, string>;
  };
}

const text = { type: 'string' };
const texts = { type: 'array', items: text };
const integrity = { type: 'string', pattern: '^sha(1|256|384|512)-' };
const version = { type: 'string', pattern: '^\\d[\\w.+-]*$' };
const packages = { $ref: '#/definitions/packages' };
const mapOf = (values: object) => ({ type: 'object', additionalProperties: values });
const shape = (required: object, optional: object = {}) => ({
  type: 'object',
  required: Object.keys(required),
  properties: { ...required, ...optional },
});

const SCHEMA = {
  ...shape(
    {
      lockVersion: { const: LOCK_VERSION },
      core: shape({ version, integrity, modules: texts, dependencies: mapOf(integrity) }),
      format: { enum: ['binary', 'js'] },
      runtime: shape({ version, integrity: mapOf(integrity) }),
      plugins: packages,
      replace: packages,
      without: texts,
      embed: { type: 'array', items: shape({ alias: text, source: text, integrity }) },
    },
    { target: { enum: TARGET_NAMES } },
  ),
  definitions: {
    packages: {
      propertyNames: { pattern: PACKAGE_NAME.source },
      ...mapOf(
        shape(
          { version, integrity },
          {
            source: text,
            range: text,
            os: texts,
            cpu: texts,
            libc: texts,
            modules: texts,
            requires: mapOf(text),
            dependencies: packages,
          },
        ),
      ),
    },
  },
};

/** The lock in a file, or undefined if there is no such file. */
export async function readLock(file: string): Promise<Lock | undefined> {
  let lock: unknown;
  const damaged = (why: string) =>
    new ConfigError(`${file} is not a valid lock: ${why}`, {
      hint: 'restore it, or remove it to start afresh',
    });
  try {
    lock = JSON.parse(await readFile(file, 'utf8'));
  } catch (error) {
    if (Object(error).code === 'ENOENT') return undefined;
    throw damaged(messageOf(error));
  }
  const { lockVersion } = Object(lock);
  if (lockVersion > LOCK_VERSION) {
    throw new ConfigError(
      `${file} has format version ${lockVersion}, and this tsbuild reads ${LOCK_VERSION}`,
      { hint: 'install a newer tsddy' },
    );
  }
  const { Ajv } = await import('ajv');
  const ajv = new Ajv({ validateSchema: false, meta: false });
  if (ajv.validate<Lock>(SCHEMA, lock)) return lock;
  throw damaged(ajv.errorsText(ajv.errors, { dataVar: 'lock' }));
}

function sortKeys(_key: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** JSON with sorted keys, so that equal values give equal text. */
export const canonicalJson = (value: unknown): string => `${JSON.stringify(value, sortKeys, 2)}\n`;
