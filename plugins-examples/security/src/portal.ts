// The routes of `authenticate`: the password, the code, the way to a provider and back, and logout.
import { randomInt } from 'node:crypto';
import { HttpError, messageOf, ownerOf } from 'tsddy/sdk';
import { networkOf } from './attempts.ts';
import { randomText } from './cookies.ts';
import type { Device, HalfLogin, Verdict } from './logins.ts';
import type { Handshake, Provider } from './oidc.ts';
import * as pages from './pages.ts';
import type { Claims } from './rules.ts';
import { newTotpSecret, totpOf, totpToken } from './users-file.ts';
import { unavailable, type Visit } from './visit.ts';

/** The portal is wherever it is routed, so its own part of a path is read from the end. */
const ROUTE =
  /\/(?:(login|code|logout|portal|whoami)|oauth2\/([^/]+)(\/authorization-code-callback)?)?\/?$/;
const BASE = /^(\/[\w~-][\w.~-]*)*$/;
const NOT_BUILT = /\.\w+$|\/(api|assets|basic|forgot|profile|recover|register|saml|settings)(\/|$)/;
const LONGEST_FORM = 16_384;

/** Each tab that is at a provider needs a cookie of its own. */
const HANDSHAKE_SLOTS = ['0', '1', '2'];
const SECONDS = { code: 300, provider: 600 };
const EXPIRED = 'This sign-in has expired.';

type WayBack = { returnTo?: string };

export async function answer(visit: Visit): Promise<void> {
  const { method, original } = visit.request;
  const { headers } = visit.response;
  const path = original.rawPath;
  const [ending = '', route, realm, isCallback] = ROUTE.exec(path) ?? [];
  visit.base = path.slice(0, path.length - ending.length);
  if (path.length > 256 || !BASE.test(visit.base) || (!route && !realm && NOT_BUILT.test(path))) {
    throw new HttpError(404, 'the portal has no such page');
  }
  headers.set('Cache-Control', 'no-store');
  headers.set('Referrer-Policy', 'same-origin');
  headers.set('X-Content-Type-Options', 'nosniff');
  const hasForm = route === 'login' || route === 'code' || route === 'logout';
  if (method === 'POST' && hasForm) return submit(visit, route);
  if (method !== 'GET' && method !== 'HEAD') {
    headers.set('Allow', hasForm ? 'GET, HEAD, POST' : 'GET, HEAD');
    throw new HttpError(405, `the portal takes no ${method} here`);
  }

  const provider = visit.portal.providers.find((each) => encodeURIComponent(each.realm) === realm);
  if (realm && !provider) throw new HttpError(404, 'the portal has no such provider');
  if (provider && isCallback) return finishAtProvider(visit, provider);
  if (route === 'code') return askForCode(visit, await visit.cookies.unseal('LOGIN'));
  const claims = await visit.portal.verifier.verify(visit.cookies.tokens);
  if (route === 'logout')
    return askToSignOut(visit, claims ?? (await visit.cookies.unseal('SESSION')));
  if (claims && route === 'whoami')
    return visit.show(pages.identityPage(claims, visit.link('portal')));
  if (claims) return visit.showHome(claims, await visit.returnAddress('login'));
  if (provider) return beginAtProvider(visit, provider);
  if (route === 'login') return askForPassword(visit);

  visit.redirect(visit.link('login', await visit.returnAddress('login')));
}

async function submit(visit: Visit, route: 'login' | 'code' | 'logout'): Promise<void> {
  const { headers } = visit.request;
  visit.fields = new URLSearchParams(
    Buffer.from(await visit.request.bytes(LONGEST_FORM)).toString(),
  );
  const site = headers.get('sec-fetch-site');
  const origin = headers.get('origin');
  const isOwn = site
    ? site === 'same-origin'
    : !origin || URL.parse(origin)?.host === new URL(visit.origin).host;
  if (!isOwn || !visit.cookies.isFormToken(visit.field('csrf'))) {
    return visit.fail(
      403,
      'This form has expired, or came from another site. Signing in needs cookies and HTTPS.',
    );
  }
  if (route === 'login') return checkPassword(visit);
  if (route === 'code') return checkCode(visit);
  await visit.endSessions();
  visit.cookies.remove('LOGIN');
  visit.cookies.remove('SESSION');
  visit.cookies.setToken('');
  return leave(visit);
}

async function leave(visit: Visit): Promise<void> {
  visit.redirect((await visit.returnAddress('logout')) ?? visit.link('login'));
}

async function askToSignOut(visit: Visit, claims: Claims | undefined): Promise<void> {
  if (!claims) return leave(visit);
  const next = await visit.returnAddress('logout');
  visit.show(
    pages.logoutPage(claims, visit.form('logout', { redirect_uri: next })),
    200,
    undefined,
    next,
  );
}

async function askForPassword(visit: Visit, status?: number, problem?: string): Promise<void> {
  const returnTo = await visit.returnAddress('login');
  const page = pages.loginPage(visit.form('login', { redirect_url: returnTo }), {
    stores: visit.portal.stores.map(({ params: { realm, login_icon } }) => ({
      realm,
      label: login_icon?.text ?? realm,
    })),
    providers: visit.portal.providers.map(({ realm, label }) => ({
      title: `Sign in with ${label}`,
      link: visit.link(`oauth2/${encodeURIComponent(realm)}`, returnTo),
    })),
    username: problem && visit.field('username'),
    realm: visit.field('realm'),
  });
  visit.show(page, status, problem, visit.destination(returnTo));
}

/** The status and the words for an attempt that has failed. */
function refusal(visit: Visit, verdict: Verdict, wrong: string): [status: number, problem: string] {
  if (verdict.outcome !== 'wait') return [401, wrong];
  const minutes = Math.ceil(verdict.milliseconds / 60_000);
  visit.response.headers.set('Retry-After', String(Math.ceil(verdict.milliseconds / 1000)));
  return [429, `Too many attempts. Try again in ${minutes} minute${minutes > 1 ? 's' : ''}.`];
}

async function checkPassword(visit: Visit): Promise<void> {
  const { stores, logins, transform } = visit.portal;
  const realm = visit.field('realm');
  const store = stores.find(({ params }) => realm === '' || params.realm === realm);
  if (!store) return visit.fail(400, 'There is no such directory of users.');
  const { clientIp } = visit.request;
  const verdict = await logins
    .checkPassword({
      store: store.name,
      login: visit.field('username').slice(0, 256),
      password: visit.field('password').slice(0, 256),
      network: networkOf(clientIp),
      device: await visit.cookies.unseal<Device>('DEVICE'),
    })
    .catch(unavailable);
  if (verdict.outcome !== 'right') {
    // The name stays out of the log, since people type passwords there.
    visit.log('warn', 'sign-in failed', { realm: store.params.realm, ...verdict });
    return askForPassword(
      visit,
      ...refusal(visit, verdict, 'The username or the password is wrong.'),
    );
  }
  const { account, claims, hasTotp } = verdict;
  const returnTo = await visit.returnAddress('login');
  const applicant = transform({ ...claims, addr: clientIp });
  if (applicant.blocked || !(hasTotp || applicant.needsSecondFactor)) {
    return visit.admit(applicant, returnTo, account);
  }
  const newSecret = hasTotp ? undefined : newTotpSecret();
  const login: HalfLogin & WayBack = { account, since: Date.now(), newSecret, returnTo };
  await visit.cookies.seal('LOGIN', login, SECONDS.code);
  visit.redirect(visit.link('code'));
}

async function askForCode(
  visit: Visit,
  login: (HalfLogin & WayBack) | undefined,
  status?: number,
  problem?: string,
): Promise<void> {
  if (!login) return visit.fail(401, EXPIRED);
  const { account, newSecret, returnTo } = login;
  const form = visit.form('code');
  const totp =
    newSecret && (await totpOf(totpToken(newSecret), account.username, visit.request.hostname));
  const page = totp
    ? await pages.enrolmentPage(form, totp.toString(), totp.secret.base32)
    : pages.codePage(form);
  visit.show(page, status, problem, visit.destination(returnTo));
}

async function checkCode(visit: Visit): Promise<void> {
  const { logins, transform, stores } = visit.portal;
  const login = await visit.cookies.unseal<HalfLogin & WayBack>('LOGIN');
  if (!login || !stores.some(({ name }) => name === login.account.store))
    return visit.fail(401, EXPIRED);
  const verdict = await logins
    .checkCode(login, visit.field('code').replace(/\s/g, ''))
    .catch(unavailable);
  if (verdict.outcome === 'expired') return visit.fail(401, EXPIRED, login.returnTo);
  if (verdict.outcome !== 'right') {
    visit.log('warn', 'sign-in failed', {
      user: login.account.username,
      step: 'code',
      ...verdict,
    });
    return askForCode(
      visit,
      login,
      ...refusal(visit, verdict, 'That code is wrong, or has been used.'),
    );
  }
  const applicant = transform({ ...verdict.claims, addr: visit.request.clientIp });
  return visit.admit(applicant, login.returnTo, verdict.account);
}

async function beginAtProvider(visit: Visit, provider: Provider): Promise<void> {
  // Images and scripts of a guarded page are sent here too, and would use up the slots.
  if ((visit.request.headers.get('sec-fetch-dest') ?? 'document') !== 'document') {
    throw new HttpError(401, 'not signed in');
  }
  const free = HANDSHAKE_SLOTS.find((slot) => !visit.cookies.has(`OIDC${slot}`));
  const slot = free ?? randomInt(HANDSHAKE_SLOTS.length);
  const returnTo = await visit.returnAddress('login');
  const handshake = {
    state: `${slot}${randomText()}`,
    nonce: randomText(),
    verifier: randomText(),
    callback: callbackOf(visit, provider),
  };
  let location;
  try {
    location = await provider.begin(handshake);
  } catch (error) {
    visit.log('warn', 'the identity provider cannot be used', { realm: provider.realm, error });
    return visit.fail(502, `${provider.label} cannot be reached.`, returnTo);
  }
  await visit.cookies.seal(`OIDC${slot}`, { ...handshake, returnTo }, SECONDS.provider);
  visit.redirect(location);
}

function callbackOf(visit: Visit, { realm }: Provider): string {
  return (
    visit.origin + visit.link(`oauth2/${encodeURIComponent(realm)}/authorization-code-callback`)
  );
}

async function finishAtProvider(visit: Visit, provider: Provider): Promise<void> {
  const state = visit.field('state');
  const cookie = `OIDC${state.charAt(0)}`;
  const handshake = await visit.cookies.unseal<Handshake & WayBack>(cookie);
  // The callback names the provider, so one provider's answer is never taken for another's.
  if (handshake?.state !== state || handshake.callback !== callbackOf(visit, provider)) {
    return visit.fail(401, EXPIRED);
  }
  visit.cookies.remove(cookie);
  let applicant;
  try {
    const user = await provider.finish(handshake, visit.request.rawQuery, ownerOf(visit.request));
    const { stores, logins, transform } = visit.portal;
    for (const { name } of stores) {
      if (await logins.isMistakable(name, user.claims))
        throw new Error(`the claim sub names a user of the store ${name}, who has another address`);
    }
    applicant = transform({ ...user.claims, addr: visit.request.clientIp, idp: provider.name });
    if (applicant.needsSecondFactor && !user.usedSecondFactor) {
      throw new Error(
        '"require mfa" applies, and the provider does not say that it asked for a second factor',
      );
    }
  } catch (error) {
    const { error: code, cause } = Object(error);
    const reason = [messageOf(error), code, cause?.message]
      .filter(Boolean)
      .join(': ')
      .slice(0, 300);
    visit.log('warn', 'sign-in failed', { realm: provider.realm, reason });
    return visit.fail(401, `Signing in with ${provider.label} has failed.`, handshake.returnTo);
  }
  return visit.admit(applicant, handshake.returnTo);
}
