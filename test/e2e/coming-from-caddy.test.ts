// Runs the recipes of docs/coming-from-caddy.md, beginning with the real Caddy each time. Neither
// systemd nor Docker takes part: fixtures/systemctl.py runs the units, and the image is imitated.
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { root, standardProgram } from '../support/program.ts';
import { lacksScratchSystem, startScratchSystem } from '../support/scratch-system.ts';
import { findTool, lacks, lacksCaddy } from '../support/tools.ts';

const guide = readFileSync(`${root}/docs/coming-from-caddy.md`, 'utf8');
const recipe = (heading) => /```\w+\n(.*?)```/s.exec(guide.split(`# ${heading}\n`)[1])[1];

const ownUnit = readFileSync(`${root}/builder/packaging/tsddy.service`, 'utf8');
const caddyUnit = (flags) => `User=caddy
ExecStart=/usr/bin/caddy run --environ ${flags}
ExecReload=/usr/bin/caddy reload --config /etc/caddy/Caddyfile --force`;

const caddyfile = (body, names = 'localhost') =>
  `{\n\tskip_install_trust\n\tlocal_certs\n}\n\n${names} {\n\trespond ${body}\n}\n`;

async function startSystem(stack) {
  const system = await startScratchSystem({
    '/usr/bin/caddy': findTool('caddy'),
    '/usr/local/bin/systemctl': `${import.meta.dirname}/fixtures/systemctl.py`,
    '/home/operator/tsddy': standardProgram[0],
  });
  await stack.use(system).write('/etc/caddy/Caddyfile', caddyfile('first'));
  /** Waits for an answer that a client accepts which trusts Caddy's root alone. */
  const expectServed = (expected, name = 'localhost') => {
    const curl = `curl -sS --cacert /root/trusted.crt -w ' from %header{server}' https://${name}`;
    return expect.poll(() => system.sh(curl)).toBe(expected);
  };
  const trust = (data) =>
    expect
      .poll(() => system.sh(`cp ${data}/pki/authorities/local/root.crt /root/trusted.crt`))
      .toBe('');
  return { ...system, expectServed, trust };
}

/** As Caddy's package leaves a machine. `homeMode` differs from one release of Debian to the next. */
async function startDebian(stack, homeMode = '755') {
  const system = await startSystem(stack);
  const { sh, write } = system;
  await write('/etc/systemd/system/caddy.service', caddyUnit('--config /etc/caddy/Caddyfile'));
  await write('/etc/systemd/system/caddy-api.service', caddyUnit('--resume'));
  await sh(`
    id caddy || useradd --system --user-group --home-dir /var/lib/caddy caddy
    install -d -o caddy -g caddy -m ${homeMode} /var/lib/caddy
    systemctl start caddy`);
  await system.trust('/var/lib/caddy/.local/share/caddy');
  await system.expectServed('first from Caddy');
  return system;
}

async function installOwnUnit({ sh, write }) {
  await write('/etc/systemd/system/tsddy.service', ownUnit);
  await sh(`
    mv tsddy ${/^ExecStart=(\S+)/m.exec(ownUnit)[1]}
    id tsddy || useradd --system --user-group --home-dir /var/lib/tsddy tsddy`);
}

const isSkipped =
  !process.env.TSDDY_BIN ||
  lacksScratchSystem() ||
  lacksCaddy('2.11') ||
  lacks('curl', 'ip', 'ps', 'python3');

describe.skipIf(isSkipped)('the guide', () => {
  test("puts tsddy under Debian's units, and takes it out again", async () => {
    await using stack = new AsyncDisposableStack();
    const { sh, write, expectServed } = await startDebian(stack);
    expect(await sh(recipe('On Debian or Ubuntu'))).toMatch(/\nv[\d.]+ tsddy$/);
    await expectServed('first from tsddy');
    expect(await sh('ps -o user=,comm=,args= -p $(cat /run/caddy.pid) | tr -s " "')).toBe(
      'caddy caddy /usr/bin/caddy run --environ --config /etc/caddy/Caddyfile',
    );
    expect(await sh('cat /var/log/caddy.journal')).toContain(
      '\ncaddy.AppDataDir=/var/lib/caddy/.local/share/caddy\n',
    );

    await write('/etc/caddy/Caddyfile', caddyfile('second', 'localhost, new.localhost'));
    await sh('systemctl reload caddy');
    await expectServed('second from tsddy', 'new.localhost');
    await sh('systemctl stop caddy; systemctl start caddy-api');
    await expectServed('second from tsddy');
    await sh('systemctl stop caddy-api');
    expect(await sh('find /var/lib/caddy /root -name "*tsddy*"')).toBe('');

    await sh(recipe('Going back').replace('restart caddy', 'restart caddy-api'));
    await expectServed('second from Caddy', 'new.localhost');
    expect(await sh('cat /var/log/caddy-api.journal')).not.toMatch(/obtaining|"level":"error"/);
  });

  test("moves Caddy's data to our own unit, whose admin socket the commands find", async () => {
    await using stack = new AsyncDisposableStack();
    const system = await startDebian(stack);
    const { sh, write, expectServed } = system;
    await installOwnUnit(system);
    await sh(recipe('Under its own name'));
    // A Caddyfile may hold tokens.
    await expect(sh('sudo -u caddy cat /etc/tsddy/Caddyfile')).rejects.toThrow(/Permission denied/);
    await expectServed('first from tsddy');
    expect(await sh('find /var/lib/tsddy ! -user tsddy')).toBe('');

    // An `admin` block without an address must not move the API off its socket.
    await write('/etc/tsddy/Caddyfile', caddyfile('second').replace('{', '{\n\tadmin {\n\t}'));
    await sh('sudo tsddy reload --config /etc/tsddy/Caddyfile');
    await expectServed('second from tsddy');
    expect(await sh('sudo -u tsddy tsddy certificates')).toContain('localhost');
    await expect(sh('sudo -u caddy tsddy stop')).rejects.toThrow(/admin\.sock.*run this as root/);

    // A server on the usual port is still the one that commands mean.
    await sh('tsddy start >/dev/null 2>&1');
    expect(await sh('tsddy stop 2>&1')).toContain('--address unix//run/tsddy/admin.sock');
    await expect.poll(() => sh('curl -s localhost:2019 || echo $?')).toBe('7');
    await expectServed('second from tsddy');
    await sh('sudo tsddy stop');
    await expect.poll(() => sh('curl -s localhost || echo $?')).toBe('7');
  });

  test.for(['755', '700'])(
    'need not be read: our unit logs a command that works, with a home of mode %s',
    async (homeMode) => {
      await using stack = new AsyncDisposableStack();
      const system = await startDebian(stack, homeMode);
      const { sh, expectServed } = system;
      await installOwnUnit(system);
      const stateOfCaddy = 'find /var/lib/caddy -printf "%p %u %m %T@\\n"';
      const before = await sh(`systemctl stop caddy; ${stateOfCaddy}`);
      await sh('cp -r /etc/caddy /etc/tsddy; systemctl start tsddy');
      await expect.poll(() => sh('curl -sk https://localhost')).toBe('first');
      const [, command] = /run: (sudo [^"]* take-over [^"]*)"/.exec(
        await sh('cat /var/log/tsddy.journal'),
      );
      expect(await sh(command)).toContain('is kept in /var/lib/tsddy/.replaced-');
      await sh('systemctl restart tsddy');
      await expectServed('first from tsddy');
      expect(await sh('cat /var/log/tsddy.journal')).not.toContain('take-over');

      // Root reads with the rights of Caddy's user, who must not get root's files copied.
      const link = '/var/lib/caddy/.local/share/caddy/pki/link';
      expect(await sh(stateOfCaddy)).toBe(before);
      await sh(`install -m 600 /dev/null /run/private; ln -s /run/private ${link}`);
      await expect(sh(command)).rejects.toThrow(/cannot read Caddy's data.*permission denied/);
    },
  );

  test("gives an image that runs on the official one's volumes, as process 1", async () => {
    await using stack = new AsyncDisposableStack();
    const { sh, write, launch, trust, expectServed } = await startSystem(stack);
    const instructions = (name) =>
      [...recipe('In Docker').matchAll(RegExp(`^${name} (?!--from)(.*)`, 'gm'))].map(
        ([, rest]) => rest,
      );
    const official = {
      env: 'XDG_CONFIG_HOME=/config XDG_DATA_HOME=/data',
      folder: '/srv',
      command: 'caddy run --config /etc/caddy/Caddyfile --adapter caddyfile',
    };
    const ours = {
      env: instructions('ENV').join(' '),
      folder: instructions('WORKDIR')[0],
      command: JSON.parse(instructions('CMD')[0]).join(' '),
    };
    function run({ env, folder, command }) {
      const container = launch(`cd ${folder}; exec env ${env} unshare --pid --fork ${command}`);
      return async () => {
        await sh('kill $(ps -o pid= -C caddy)');
        expect(await container.exited).toBe(0);
        return container.stderr;
      };
    }

    await sh('install -d -m 1777 /config/caddy /data/caddy');
    let stop = run(official);
    await trust('/data/caddy');
    await expectServed('first from Caddy');
    await stop();

    await sh(`mv /usr/bin/caddy official; cp ${instructions('COPY')[0]}`);
    stop = run(ours);
    await expectServed('first from tsddy');
    await write('/etc/caddy/Caddyfile', caddyfile('second', 'new.localhost'));
    await sh('cd /etc/caddy; caddy reload');
    await expectServed('second from tsddy', 'new.localhost');
    await stop();
    expect(await sh('ls -A /data /config | xargs')).toBe('/config: caddy /data: caddy');

    await sh('mv official /usr/bin/caddy');
    stop = run(official);
    await expectServed('second from Caddy', 'new.localhost');
    expect(await stop()).not.toMatch(/obtaining|"level":"error"/);
  });
});
