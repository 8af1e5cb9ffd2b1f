// The linter rule that keeps the folders in layers. docs/architecture.md has the table.
import path from 'node:path';

const SDK_ENTRIES = ['sdk', 'sdk/handlers', 'sdk/http1', 'sdk/net'];
const root = path.resolve(import.meta.dirname, '../..');

/** The folders that a file may import from, or undefined where anything goes. */
function allowedFolders(file) {
  const [top, second, third] = file.split('/');
  if (file.endsWith('.test.ts')) return undefined;
  if (top === 'sdk') return ['sdk'];
  if (top === 'core' || top === 'registry') return ['sdk', top];
  if (file.startsWith('modules/http/engines/')) return ['sdk', 'modules/http/engines'];
  if (top === 'modules') return third ? ['sdk', `modules/${second}`] : ['sdk', 'modules'];
  if (top === 'plugins-examples') return [`${top}/${second}`];
  if (top === 'builder') return ['sdk', 'core', 'modules', 'builder', 'registry', 'package.json'];
  return undefined;
}

/** Why `file` (relative to the project) may not import `specifier`, or undefined if it may. */
export function layerViolation(file, specifier) {
  const allowed = allowedFolders(file);
  if (!allowed) return undefined;
  const isPlugin = file.startsWith('plugins-examples/');
  if (specifier === 'tsddy' || specifier.startsWith('tsddy/')) {
    if (!isPlugin) return 'import the SDK by its relative path';
    const isSdk = SDK_ENTRIES.some((entry) => specifier === `tsddy/${entry}`);
    return isSdk ? undefined : 'a plugin may import only tsddy/sdk and its subpaths';
  }
  if (/^sdk\/(?!(net|handlers)\/)/.test(file) && /^(undici|node:http[s2]?)$/.test(specifier)) {
    return 'the SDK must not depend on an HTTP engine';
  }
  if (!specifier.startsWith('.')) return undefined;
  const target = path.posix.join(path.posix.dirname(file), specifier);
  if (!allowed.some((folder) => target === folder || target.startsWith(`${folder}/`))) {
    return `${file} may import only from ${allowed.join(', ')}`;
  }
  const isEntry = SDK_ENTRIES.some((entry) => target === `${entry}/index.ts`);
  if (target.startsWith('sdk/') && !file.startsWith('sdk/') && !isEntry) {
    return 'import the SDK through the index.ts of sdk/ or of a subpath, as plugins do';
  }
  return undefined;
}

const imports = {
  create(context) {
    const file = path.relative(root, context.filename).replaceAll(path.sep, '/');
    const check = ({ source }) => {
      const message = typeof source?.value === 'string' && layerViolation(file, source.value);
      if (message) context.report({ node: source, message });
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};

export default { meta: { name: 'layers' }, rules: { imports } };
