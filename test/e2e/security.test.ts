// The login portal in a binary: two servers with workers on one storage, a browser and a real provider.
import { readFile, stat } from 'node:fs/promises';
import path from 'node:path';
import Provider from 'oidc-provider';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { send } from '../kit/client.ts';
import { backend } from '../support/backends.ts';
import { pluginWorkspace } from '../support/plugin-binary.ts';
import { listening } from '../support/program.ts';
import { findTool, lacks } from '../support/tools.ts';
import { fromBase32, totpCode, visitor } from '../support/visitor.ts';

const PASSWORD = 'correct horse';
const stack = new AsyncDisposableStack();
let space;
let second;

const caddyfile = (port, provider, app) => `{
  default_bind 127.0.0.1
  admin off
  skip_install_trust
  local_certs
  auto_https disable_redirects
  workers 2
  order authenticate before respond
  order authorize before basicauth
  security {
    local identity store people {
      realm local
      path users.json
    }
    oauth identity provider company {
      realm company
      driver generic
      client_id portal
      client_secret secret
      metadata_url http://${provider}/.well-known/openid-configuration
    }
    authentication portal main {
      enable identity store people
      enable identity provider company
      cookie domain example.test
      ui {
        links {
          "My identity" /auth/whoami
        }
      }
      transform user {
        suffix match email @example.test
        action add role authp/user
      }
      transform user {
        match role authp/admin
        require mfa
      }
    }
    authorization policy users {
      set auth url https://auth.example.test:${port}/auth
      allow roles authp/user authp/admin
      validate bearer header
      inject headers with claims
    }
  }
}
auth.example.test:${port} {
  authenticate with main
}
app.example.test:${port} {
  authorize with users
  reverse_proxy ${app}
}`;

const to = (port, name) => (target, options) =>
  send(port, target, {
    ...options,
    tls: { rejectUnauthorized: false },
    headers: { host: `${name}.example.test:${port}`, ...options?.headers },
  });
const ports = () => [space.port, space.ports.PORT_SECOND];

/** Each request has a connection of its own, so together they reach all workers of both servers. */
async function statusesOf(token) {
  const headers = { authorization: `Bearer ${token}` };
  const asks = ports().flatMap((port) =>
    Array.from({ length: 6 }, () => to(port, 'app')('/', { headers })),
  );
  return [...new Set((await Promise.all(asks)).map(({ status }) => status))];
}

const user = (args, password = PASSWORD) =>
  space.run(['security-user', ...args.split(' '), '--file', 'users.json'], {
    input: `${password}\n`,
  });

async function run(config, port) {
  const running = space.start(['run', '--config', config]);
  await listening(running, port);
  for (const name of ['auth', 'app']) {
    await vi.waitFor(() => to(port, name)('/'), 30_000);
  }
  return running;
}

beforeAll(async () => {
  const provider = stack.use(await backend());
  const app = stack.use(
    await backend(({ url, headers }, response) => {
      response.setHeader('Content-Type', 'text/plain');
      response.end(`${url} for ${headers['x-token-subject']}: ${headers['x-token-user-roles']}`);
    }),
  );
  space = stack.use(
    await pluginWorkspace({
      Caddyfile: caddyfile('{$PORT}', provider.address, app.address),
      'Caddyfile.second': caddyfile('{$PORT_SECOND}', provider.address, app.address),
    }),
  );
  const callback = `https://auth.example.test:${space.port}/auth/oauth2/company/authorization-code-callback`;
  const oidc = new Provider(`http://${provider.address}`, {
    clients: [{ client_id: 'portal', client_secret: 'secret', redirect_uris: [callback] }],
    pkce: { required: () => true },
    claims: { email: ['email', 'email_verified'] },
    findAccount: (_, sub) => ({
      accountId: sub,
      claims: () => ({ sub, email: `${sub}@example.test`, email_verified: sub !== 'unverified' }),
    }),
  });
  provider.server.on('request', oidc.callback());
  // Together, so that both look for the secret when there is none.
  [, second] = await Promise.all([
    run('Caddyfile', ports()[0]),
    run('Caddyfile.second', ports()[1]),
  ]);
  await Promise.all([
    user('add ada --role authp/user'),
    user('add bob --role authp/user'),
    user('add root --role authp/admin'),
  ]);
}, 300_000);
afterAll(() => stack.disposeAsync());

test('the command keeps users that are added together, in a private file', async () => {
  const lines = (await user('list')).stdout.trim().split('\n');
  expect(lines.map((line) => line.split('\t')[0]).sort()).toEqual(['ada', 'bob', 'root']);
  const file = path.join(space.dir, 'users.json');
  expect((await stat(file)).mode & 0o777).toBe(0o600);
  expect(await readFile(file, 'utf8')).not.toContain(PASSWORD);
  expect(await user('add ADA')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('already has'),
  });
  expect(await user('add eve', 'short')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('8 characters'),
  });
});

test('a token holds on both servers and over a restart, until it is signed out on one', async () => {
  const ada = visitor(to(space.port, 'auth'));
  await ada.signIn('ada', PASSWORD);
  const token = ada.token();
  await second[Symbol.asyncDispose]();
  second = await run('Caddyfile.second', ports()[1]);
  expect(await statusesOf(token)).toEqual([200]);
  await ada.submit('/auth/logout');
  expect(await statusesOf(token)).toEqual([302]);
});

test('a change by the command signs the user out, and a code is taken by one server only', async () => {
  const bob = visitor(to(space.port, 'auth'));
  await bob.signIn('bob', PASSWORD);
  expect(await statusesOf(bob.token())).toEqual([200]);
  const { stdout } = await user('update bob --password --totp', 'another password');
  await expect.poll(() => statusesOf(bob.token()), { timeout: 20_000 }).toEqual([302]);
  expect((await bob.signIn('bob', PASSWORD)).status).toBe(401);

  const code = totpCode(fromBase32(new URL(stdout).searchParams.get('secret')));
  const statuses = [];
  for (const port of ports()) {
    const client = visitor(to(port, 'auth'));
    await client.signIn('bob', 'another password');
    statuses.push((await client.submit('/auth/code', { code })).status);
  }
  expect(statuses).toEqual([303, 401]);
  await user('remove bob');
  expect((await bob.signIn('bob', 'another password')).status).toBe(401);
});

test('attempts are counted once for all workers', async () => {
  const guesses = Array.from({ length: 12 }, () =>
    visitor(to(space.port, 'auth')).signIn('nobody', 'wrong'),
  );
  const statuses = (await Promise.all(guesses)).map(({ status }) => status);
  expect(statuses.sort()).toEqual([...Array(5).fill(401), ...Array(7).fill(429)]);
});

describe.skipIf(lacks('chromium'))('in a browser without JavaScript', () => {
  const violations = [];
  let browser;
  beforeAll(async () => {
    const args = [
      '--no-proxy-server',
      '--host-resolver-rules=MAP *.example.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ];
    browser = await chromium.launch({ executablePath: findTool('chromium'), args });
  });
  afterAll(() => browser?.close());

  const appUrl = () => `https://app.example.test:${space.port}/notes?a=1`;
  async function open() {
    const page = await browser.newPage({
      viewport: { width: 320, height: 640 },
      ignoreHTTPSErrors: true,
      javaScriptEnabled: false,
    });
    page.on(
      'console',
      (message) =>
        /Content.Security.Policy/.test(message.text()) && violations.push(message.text()),
    );
    await page.goto(appUrl());
    return page;
  }
  const press = (page, name) => page.getByRole('button', { name, exact: true }).click();
  async function expectPage(page, name) {
    await page.getByRole('heading', { name }).waitFor();
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
    expect(violations).toEqual([]);
  }

  test('a user mistypes, signs in, sets up an authenticator, comes back and signs out', async () => {
    const page = await open();
    await page.getByLabel('Username').fill('root');
    await page.getByLabel('Password').fill('wrong');
    await press(page, 'Sign in');
    expect(await page.getByRole('alert').textContent()).toContain('wrong');
    await expectPage(page, 'Sign in');
    await page.getByLabel('Password').fill(PASSWORD);
    await press(page, 'Sign in');
    await expectPage(page, 'Set up your authenticator');
    const key = fromBase32((await page.locator('code').textContent()).replaceAll(' ', ''));
    await page.getByLabel('Code from').fill(totpCode(key));
    await press(page, 'Continue');
    await page.waitForURL(appUrl());
    expect(await page.textContent('body')).toBe('/notes?a=1 for root: authp/admin');

    await page.goto(`https://auth.example.test:${space.port}/auth`);
    await expectPage(page, 'Signed in');
    await page.getByRole('link', { name: 'My identity' }).click();
    await expectPage(page, 'Your identity');
    await page.getByRole('link', { name: 'Back' }).click();
    await press(page, 'Sign out');
    await page.waitForURL(/login/);
    await page.goto(appUrl());
    expect(await page.title()).toBe('Sign in');
  });

  async function atProvider(login) {
    const page = await open();
    await page.getByRole('link', { name: 'Sign in with Company' }).click();
    await page.locator('[name=login]').fill(login);
    await page.locator('[name=password]').fill('any');
    await press(page, 'Sign-in');
    await press(page, 'Continue');
    return page;
  }

  test('a user signs in through OpenID Connect, unless their address is unverified', async () => {
    const page = await atProvider('grace');
    await page.waitForURL(appUrl());
    expect(await page.textContent('body')).toBe('/notes?a=1 for grace: authp/user');
    await expectPage(await atProvider('unverified'), 'That did not work');
  });
});
