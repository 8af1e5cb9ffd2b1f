// A Debian system to install into: this machine's /usr and /etc behind a layer that takes the writes,
// with its own processes and a network of loopback alone. Nothing outlives it. It needs root.
import { spawnSync } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { expect } from 'vitest';
import { Scratch } from '../kit/scratch.ts';
import { peer } from './peer.ts';
import { start } from './program.ts';

const NAMESPACES = ['--mount', '--net', '--pid'];
const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin';

const BOOT = `
  ip link set lo up
  mkdir root
  mount -t tmpfs -o mode=755 root root
  cd root
  mkdir -p dev proc run tmp root srv var/log var/lib/dpkg/alternatives home/operator
  chmod 1777 tmp
  touch var/lib/dpkg/status
  for folder in usr etc; do
    mkdir -p $folder .layers/$folder/upper .layers/$folder/work
    mount -t overlay layer $folder \\
      -o lowerdir=/$folder,upperdir=.layers/$folder/upper,workdir=.layers/$folder/work
  done
  for link in bin sbin lib lib64; do ln -s usr/$link $link; done
  mknod -m 666 dev/null c 1 3
  mknod -m 666 dev/urandom c 1 9
  mount -t proc proc proc
  while [ $# -gt 0 ]; do install -D -m 755 "$1" "./$2"; shift 2; done
  exec chroot . sh -c 'echo booted; exec sleep 600'`;

const SUDO = `#!/bin/sh
user=root
if [ "$1" = -u ]; then user=$2; shift 2; fi
exec setpriv --reuid="$user" --regid="$user" --init-groups \\
  env -i PATH=${PATH} HOME="$(getent passwd "$user" | cut -d: -f6)" "$@"`;

/** For `test.skipIf`. Containers and ordinary users cannot make such a system. */
export function lacksScratchSystem() {
  const overlay = 'grep -q overlay /proc/filesystems && test -L /bin';
  const probe = spawnSync('unshare', [...NAMESPACES, '--fork', 'sh', '-c', overlay]);
  if (probe.status === 0) return false;
  console.warn('Skipping the tests that need root, namespaces and overlayfs.');
  return true;
}

/** `programs` maps paths in the system to the files that are installed there. */
export async function startScratchSystem(programs) {
  await using stack = new AsyncDisposableStack();
  const { dir } = stack.use(await Scratch.create({ sudo: SUDO }));
  const files = { '/usr/local/bin/sudo': `${dir}/sudo`, ...programs };
  const pairs = Object.entries(files).flatMap(([to, from]) => [from, to]);
  const options = { cwd: dir, env: { PATH, HOME: '/root' } };
  const unshare = ['unshare', ...NAMESPACES, '--kill-child'];
  const init = start([...unshare, 'sh', '-ec', BOOT, 'boot', ...pairs], options);
  stack.defer(async () => void (init.child.kill('SIGKILL'), await init.exited));
  await expect.poll(() => init.stdout + init.stderr).toBe('booted\n');
  const { pid } = init.child;
  const first = (await readFile(`/proc/${pid}/task/${pid}/children`, 'utf8')).trim();
  const enter = ['nsenter', '--target', first, ...NAMESPACES, '--root', '--wd'];

  /** Starts a script as root, in /home/operator. */
  const launch = (script, input) =>
    start([...enter, 'sh', '-ec', `cd /home/operator\n${script}`], { ...options, input });
  /** Runs a script to its end and gives its output. Rejects if one of its commands fails. */
  async function sh(script, input) {
    const running = launch(script, input);
    if ((await running.exited) !== 0) throw new Error(`${script}\n${running.stderr}`);
    return running.stdout.trim();
  }
  const write = (file, text) => sh(`mkdir -p "$(dirname ${file})"; cat > ${file}`, text);
  return peer(stack, { launch, sh, write });
}
