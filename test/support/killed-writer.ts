// Creates a CA, obtains a certificate and renews it. Before and after each file gets its name, the
// data folder is copied to a new folder below the first argument: that is what a kill -9 at that
// moment leaves behind. The last step is ended by a real one, and its folder is the original.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { standardBuild } from '../../builder/standard-build.ts';
import { Server } from '../../core/index.ts';

const STEPS = 20;
const data = `${process.argv[2]}/last`;
let step = 0;

function freeze() {
  if (++step === STEPS) process.kill(process.pid, 'SIGKILL');
  fs.cpSync(data, `${process.argv[2]}/${step}`, { recursive: true });
}

fs.promises.rename = async (from, to) => {
  freeze();
  fs.renameSync(from, to);
  freeze();
};
syncBuiltinESMExports();

const tls = {
  certificates: { automate: ['localhost'] },
  automation: { policies: [{ renewal_window_ratio: 1 }] },
  disable_storage_clean: true,
};
const host = new Server(standardBuild([]), { directories: { data, config: data } });
await host.load({
  json: { admin: { disabled: true, config: { persist: false } }, workers: 0, apps: { tls } },
});
setTimeout(() => host.stop(), 60_000);
