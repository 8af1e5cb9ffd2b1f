// The portal's pages. They have no script, and load nothing but the logo.
import { createHash } from 'node:crypto';
import type { HttpResponse } from 'tsddy/sdk';
import type { Link, PortalConfig } from './config.ts';
import { textsOf, type Claims } from './rules.ts';

class Html {
  readonly text: string;
  constructor(text: string) {
    this.text = text;
  }
}

type Part = Html | string | false | undefined | readonly Part[];

function textOf(part: Part): string {
  if (part instanceof Html) return part.text;
  if (typeof part === 'string')
    return part.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`);
  return part ? part.map(textOf).join('') : '';
}

/** Whatever is put in stays text, unless it has come from here. */
const markup = (pieces: TemplateStringsArray, ...parts: Part[]) =>
  new Html(String.raw({ raw: pieces }, ...parts.map(textOf)));

const STYLE = `
:root{color-scheme:light dark;--accent:light-dark(#1a56c4,#9dbfff);--line:light-dark(#767d87,#8b939e)}
*{box-sizing:border-box}
body{margin:0;font:1rem/1.5 system-ui,sans-serif;background:light-dark(#fff,#16191d);color:light-dark(#16191d,#eceef1)}
main{max-width:26rem;margin:min(8vh,4rem) auto;padding:0 1.25rem;overflow-wrap:anywhere}
h1{font-size:1.6rem;margin:0 0 1rem}
img{max-width:100%;max-height:4rem}
a{color:var(--accent)}
label,dt{display:block;margin-top:1rem;font-weight:600}
dd{margin:0}
input,select,button,.button{display:block;width:100%;min-height:3rem;padding:.7rem .8rem;font:inherit;border:1px solid var(--line);border-radius:.4rem}
input,select{margin-top:.25rem;background:Field;color:FieldText}
button{margin-top:1.5rem;border-color:transparent;background:var(--accent);color:light-dark(#fff,#16191d);font-weight:600;cursor:pointer}
.button{margin-top:.75rem;text-align:center;text-decoration:none;font-weight:600}
:focus-visible{outline:3px solid var(--accent);outline-offset:2px}
[role=alert]{padding:.75rem;border-left:.3rem solid light-dark(#b3261e,#ffb4ab);background:light-dark(#fdecea,#3c1b19)}
ul{list-style:none;margin:1.5rem 0;padding:0}
svg{display:block;width:12rem;margin:auto}
`;
const STYLE_HASH = createHash('sha256').update(STYLE).digest('base64');

export interface Page {
  readonly title: string;
  readonly body: Html;
  readonly problem?: string;
  /** Where its form will lead. Browsers hold all redirects after a form to the page's policy. */
  readonly leadsTo?: URL;
}

/** What every form has: where it goes, and its hidden fields. */
export interface Form {
  readonly action: string;
  readonly hidden: Readonly<Record<string, string | undefined>>;
}

export function sendPage(
  response: HttpResponse,
  status: number,
  page: Page,
  ui: PortalConfig['ui'] = {},
): void {
  const { title, body, problem, leadsTo } = page;
  const { meta_title, logo_url, logo_description } = ui;
  const policy = [
    "default-src 'none'",
    `style-src 'sha256-${STYLE_HASH}'`,
    logo_url && `img-src ${URL.parse(logo_url)?.origin ?? "'self'"}`,
    `form-action 'self'${leadsTo ? ` ${leadsTo.protocol}` : ''}`,
    "frame-ancestors 'none'",
    "base-uri 'none'",
  ];
  response.status = status;
  response.headers.set('Content-Type', 'text/html; charset=utf-8');
  response.headers.set('Content-Security-Policy', policy.filter(Boolean).join('; '));
  response.end(
    markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>${problem && 'Error: '}${title}${meta_title && ` – ${meta_title}`}</title>
<style>${new Html(STYLE)}</style>
<main>
${logo_url && markup`<img src="${logo_url}" alt="${logo_description}">`}
${meta_title && markup`<p>${meta_title}</p>`}
<h1>${title}</h1>
${problem && markup`<p role="alert">${problem}</p>`}
${body}
</main>
</html>
`.text,
  );
}

const form = ({ action, hidden }: Form, fields: Part, button: string) =>
  markup`<form method="post" action="${action}">
${Object.entries(hidden).map(([name, value]) => value && markup`<input type="hidden" name="${name}" value="${value}">`)}
${fields}
<button>${button}</button>
</form>`;

const buttons = (links: readonly Link[]) =>
  links.length > 0 &&
  markup`<ul>${links.map(
    ({ title, link, target_enabled }) =>
      markup`<li><a class="button" href="${link}"${target_enabled && markup` target="_blank"`}>${title}</a></li>`,
  )}</ul>`;

export interface LoginChoices {
  readonly stores: readonly { realm: string; label: string }[];
  readonly providers: readonly Link[];
  readonly username?: string;
  readonly realm?: string;
}

export function loginPage(
  target: Form,
  { stores, providers, username, realm }: LoginChoices,
): Page {
  const options = stores.map(
    (store) =>
      markup`<option value="${store.realm}"${store.realm === realm && ' selected'}>${store.label}</option>`,
  );
  const fields = markup`${stores.length > 1 && markup`<label for="realm">Directory</label><select id="realm" name="realm">${options}</select>`}
<label for="username">Username or e-mail address</label>
<input id="username" name="username" value="${username}" autocomplete="username" autocapitalize="none" spellcheck="false" required${!username && ' autofocus'}>
<label for="password">Password</label>
<input id="password" name="password" type="password" autocomplete="current-password" required${username && ' autofocus'}>`;
  return {
    title: 'Sign in',
    body: markup`${stores.length > 0 && form(target, fields, 'Sign in')}${buttons(providers)}`,
  };
}

const CODE_FIELD = markup`<label for="code">Code from your authenticator app</label>
<input id="code" name="code" inputmode="numeric" autocomplete="one-time-code" required`;

export const codePage = (target: Form): Page => ({
  title: 'Enter your code',
  body: form(target, markup`${CODE_FIELD} autofocus>`, 'Continue'),
});

export async function enrolmentPage(target: Form, uri: string, key: string): Promise<Page> {
  const { renderSVG } = await import('uqr');
  const body = markup`<p>This account needs a second step. Scan this with an authenticator app, or <a href="${uri}">open the app on this device</a>.</p>
<div role="img" aria-label="QR code with the setup key">${new Html(renderSVG(uri, { border: 4 }))}</div>
<p>You can also type in the setup key: <code>${key.match(/.{1,4}/g)?.join(' ')}</code></p>
${form(target, markup`${CODE_FIELD}>`, 'Continue')}`;
  return { title: 'Set up your authenticator', body };
}

const nameOf = ({ name, email, sub }: Claims) => textsOf([name, email, sub])[0];

export const homePage = (claims: Claims, links: readonly Link[], logout: Form): Page => ({
  title: 'Signed in',
  body: markup`<p>You are signed in as <strong>${nameOf(claims)}</strong>.</p>${buttons(links)}${form(logout, false, 'Sign out')}`,
});

export const logoutPage = (claims: Claims, logout: Form): Page => ({
  ...homePage(claims, [], logout),
  title: 'Sign out',
});

export function identityPage({ sub, name, email, roles, realm }: Claims, home: string): Page {
  const rows = Object.entries({
    User: sub,
    Name: name,
    'E-mail address': email,
    Roles: roles,
    Realm: realm,
  }).map(
    ([label, value]) =>
      textsOf(value).length > 0 && markup`<dt>${label}</dt><dd>${textsOf(value).join(', ')}</dd>`,
  );
  return {
    title: 'Your identity',
    body: markup`<dl>${rows}</dl>${buttons([{ title: 'Back', link: home }])}`,
  };
}

export const problemPage = (problem: string, login: string): Page => ({
  title: 'That did not work',
  problem,
  body: markup`${buttons([{ title: 'Start again', link: login }])}`,
});
