import { adminFlags, defineModule, field } from '../../../sdk/index.ts';
import { REVOCATION_REASONS } from '../automation/actions.ts';
import type { CertificateStatus } from '../status.ts';

const HEADINGS = ['NAME', 'SOURCE', 'ISSUER', 'EXPIRES', 'NEXT ATTEMPT', 'LAST ERROR'];

function table(statuses: readonly CertificateStatus[]): string {
  const time = (text: string | null) => text?.replace(/\.\d+Z$/, 'Z');
  const rows = statuses.map((each) =>
    [
      each.name,
      each.source,
      each.issuer,
      time(each.expires),
      time(each.next_attempt),
      each.last_error,
    ].map(
      // An error is a CA's text, which must not steer the terminal.
      (cell) => (cell ?? '-').replace(/\p{Cc}+/gu, ' '),
    ),
  );
  const widths = HEADINGS.map((heading, column) =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), heading.length),
  );
  const line = (row: string[]) =>
    row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ');
  return [HEADINGS, ...rows].map((row) => line(row).trimEnd()).join('\n');
}

export default defineModule({
  id: 'commands.certificates',
  description: 'Lists the certificates of a running server, or renews or revokes one.',
  command: {
    usage: '[renew|revoke <name>]',
    details: 'renew waits for the result. After revoke, the server gets a new certificate and key.',
  },
  schema: field.object({
    args: field.strings('Nothing, or `renew` or `revoke` and a name.'),
    ...adminFlags,
    json: field.boolean('Prints JSON instead of a table.'),
    reason: field.choice(
      [...REVOCATION_REASONS.keys()],
      'Why it is revoked. `unspecified` by default.',
    ),
  }),
  provision(flags) {
    const { args = [], reason } = flags;
    const [action, name = ''] = args;
    if (
      action !== undefined &&
      (args.length !== 2 || (action !== 'renew' && action !== 'revoke'))
    ) {
      throw new Error(
        'write "certificates", "certificates renew NAME" or "certificates revoke NAME"',
      );
    }
    if (reason && action !== 'revoke') throw new Error('--reason is only for revoke');
    const path = `/certificates/${encodeURIComponent(name)}/${action}${reason ? `?reason=${reason}` : ''}`;
    return {
      async run(cli) {
        const call = action ? { method: 'POST', path } : { path: '/certificates' };
        const statuses: CertificateStatus[] = JSON.parse(await cli.callAdmin(flags, call));
        console.log(flags.json ? JSON.stringify(statuses, undefined, 2) : table(statuses));
      },
    };
  },
});
