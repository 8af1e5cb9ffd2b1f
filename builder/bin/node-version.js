// For the exports that start a server or a build, which use more of Node than the SDK does.
if (Number.parseInt(process.versions.node) < 26) {
  throw new Error(
    `tsddy needs Node 26, not ${process.version}. It has installed one as node_modules/.bin/node, ` +
      'which npm scripts and "tsbuild test" use',
  );
}
