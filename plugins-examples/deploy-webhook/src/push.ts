import { HttpError, type HeaderMap } from 'tsddy/sdk';

/** All that is taken from a payload. It chooses a folder and is logged; no command sees it. */
export interface Push {
  readonly repository: string;
  readonly branch: string;
}

/** Why a delivery deploys nothing. */
export interface Ignored {
  readonly ignored: string;
}

const EVENT_HEADERS = ['X-Gitea-Event', 'X-Forgejo-Event', 'X-GitHub-Event'];
const BRANCH_PREFIX = 'refs/heads/';

function parsePayload(body: Uint8Array): unknown {
  const text = new TextDecoder().decode(body);
  // A form is GitHub's default. It is told by its content, which is signed, unlike Content-Type.
  const json = text.startsWith('payload=') ? new URLSearchParams(text).get('payload') : text;
  try {
    return JSON.parse(json ?? '');
  } catch {
    throw new HttpError(400, 'the payload is not JSON');
  }
}

export function readPush(headers: HeaderMap, body: Uint8Array): Push | Ignored {
  const event = EVENT_HEADERS.map((name) => headers.get(name)).find(Boolean) ?? 'push';
  if (event !== 'push') return { ignored: 'the event is not a push' };
  const { ref, repository, deleted, after } = Object(parsePayload(body));
  const name: unknown = repository?.full_name;
  if (typeof ref !== 'string' || typeof name !== 'string') {
    throw new HttpError(400, 'the payload lacks ref or repository.full_name');
  }
  if (!ref.startsWith(BRANCH_PREFIX)) return { ignored: `${ref} is not a branch` };
  if (deleted === true || (typeof after === 'string' && /^0+$/.test(after))) {
    return { ignored: `${ref} was deleted` };
  }
  return { repository: name, branch: ref.slice(BRANCH_PREFIX.length) };
}
