import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { runTool } from '../support/peer.ts';
import { pluginWorkspace } from '../support/plugin-binary.ts';
import { CONFINED } from '../support/program.ts';
import { lacks } from '../support/tools.ts';

const Caddyfile = `{
  ${CONFINED}
  admin off
  workers 1
}
http://localhost:{$PORT} {
  respond /missing 404
  respond hello
  log common {
    output file {$DIR}/COMMON
    format transform
  }
  log combined {
    output file {$DIR}/COMBINED
    format transform \`{common_log} "{request>headers>Referer>[0]}" "{request>headers>User-Agent>[0]}"\` {
      placeholder -
      time_local
    }
  }
}`;

test.skipIf(lacks('goaccess'))(
  "GoAccess reads Apache's formats, whatever a client sends",
  async () => {
    await using space = await pluginWorkspace({ Caddyfile }, { env: { TZ: 'Asia/Kolkata' } });
    await space.serve();
    const forged = 'x" 500 9 "a\\';
    await space.send('/', { headers: { 'user-agent': 'curl/8.0', referer: 'https://a.test/' } });
    await space.send('/missing');
    await space.send('/"%0a\\', { headers: { 'user-agent': forged, referer: forged } });
    const linesOf = async (name) => (await readFile(`${space.dir}/${name}`, 'utf8')).split('\n');
    for (const format of ['COMMON', 'COMBINED']) {
      await expect.poll(() => linesOf(format)).toHaveLength(4);
      const args = [format, `--log-format=${format}`, '--no-global-config', '-o', 'report.json'];
      await runTool('goaccess', args, { cwd: space.dir });
      const { general, status_codes } = JSON.parse(await readFile(`${space.dir}/report.json`));
      expect(general).toMatchObject({ valid_requests: 3, failed_requests: 0, bandwidth: 10 });
      expect(status_codes.data.map(({ data, hits }) => data[0] + hits.count)).toEqual(['22', '41']);
    }
    expect((await linesOf('COMBINED'))[0]).toMatch(
      /^127\.0\.0\.1 - - \[\d\d\/\w{3}\/[\d:]{13} \+0530\] "GET \/ HTTP\/1.1" 200 5 "https:\/\/a.test\/" "curl\/8.0"$/,
    );
  },
);
