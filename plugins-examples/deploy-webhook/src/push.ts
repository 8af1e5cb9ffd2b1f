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

/** One reference that a push has moved. */
interface Change {
  readonly ref: unknown;
  readonly isDeleted: boolean;
}

const EVENT_HEADERS = [
  'X-Gitea-Event',
  'X-Forgejo-Event',
  'X-Gogs-Event',
  'X-GitHub-Event',
  'X-Gitlab-Event',
  'X-Event-Key',
];
/** As GitHub and its kin, GitLab, Bitbucket Cloud and Bitbucket Data Center call it. */
const PUSH_EVENTS = ['push', 'Push Hook', 'repo:push', 'repo:refs_changed'];
const BRANCH_PREFIX = 'refs/heads/';

function parsePayload(payload: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder().decode(payload));
  } catch {
    throw new HttpError(400, 'the payload is not JSON');
  }
}

function repositoryOf(payload: unknown): unknown {
  const { repository, project } = Object(payload);
  const inProject = repository?.project?.key && `${repository.project.key}/${repository.slug}`;
  return repository?.full_name ?? project?.path_with_namespace ?? inProject;
}

/** Bitbucket reports all references of a push at once, and the others one in each delivery. */
function changesOf(payload: unknown): Change[] {
  const { ref, deleted, after, push, changes } = Object(payload);
  if (Array.isArray(push?.changes)) {
    return push.changes.map(Object).map(({ new: now, old }: Record<string, unknown>) => {
      const { type, name } = Object(now ?? old);
      return { ref: type === 'branch' ? BRANCH_PREFIX + name : name, isDeleted: !now };
    });
  }
  if (Array.isArray(changes) && !ref)
    return changes
      .map(Object)
      .map((each) => ({ ref: each.ref?.id, isDeleted: each.type === 'DELETE' }));
  return [
    { ref, isDeleted: deleted === true || (typeof after === 'string' && /^0+$/.test(after)) },
  ];
}

/** The push to one of `branches` that a delivery reports. */
export function readPush(
  headers: HeaderMap,
  bytes: Uint8Array,
  branches: readonly string[],
): Push | Ignored {
  const event = EVENT_HEADERS.map((name) => headers.get(name)).find(Boolean) ?? 'push';
  if (!PUSH_EVENTS.includes(event)) return { ignored: 'the event is not a push' };
  const payload = parsePayload(bytes);
  const repository = repositoryOf(payload);
  let ignored = 'the push has changed nothing';
  if (typeof repository !== 'string') throw new HttpError(400, 'the payload names no repository');
  for (const { ref, isDeleted } of changesOf(payload)) {
    if (typeof ref !== 'string') throw new HttpError(400, 'the payload names no ref');
    const branch = ref.slice(BRANCH_PREFIX.length);
    if (!ref.startsWith(BRANCH_PREFIX)) ignored = `${ref} is not a branch`;
    else if (isDeleted) ignored = `${ref} was deleted`;
    else if (!branches.includes(branch)) ignored = `${branch} is not deployed`;
    else return { repository, branch };
  }
  return { ignored };
}
