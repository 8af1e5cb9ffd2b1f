// What all servers under test serve: the same files, certificate and back end.
import { execFileSync } from 'node:child_process';
import { hash } from 'node:crypto';
import { chmod } from 'node:fs/promises';
import { Scratch } from '../kit/scratch.ts';

const WORDS = Array.from({ length: 500 }, (_, i) =>
  hash('sha256', String(i), 'base64')
    .replace(/[^a-z]/g, '')
    .slice(0, 2 + (i % 8)),
);

/** Text that is the same on every run, and compresses about as well as prose does. */
function prose(bytes, seed) {
  let state = seed;
  let text = '';
  while (text.length < bytes) {
    state = (state * 48_271) % 2_147_483_647;
    text += `${WORDS[Math.floor((state / 2_147_483_647) ** 2 * WORDS.length)]} `;
  }
  return text.slice(0, bytes);
}

const section = (n) =>
  `## Part ${n}\n\n${prose(400, n)}\n\n- **${prose(30, n + 9).trim()}**\n- [a link](/${n})\n`;

export async function createSite() {
  const scratch = await Scratch.create({
    'www/1k.txt': prose(1024, 1),
    'www/10k.css': prose(10 * 1024, 4),
    'www/1m.bin': Buffer.alloc(1024 * 1024, prose(4096, 2)),
    'www/100k.html': prose(100 * 1024, 3),
    'www/page.md': `---\ntitle: A page\n---\n${[1, 2, 3, 4, 5, 6, 7, 8].map(section).join('\n')}`,
    'www/page.html':
      '{{$page := splitFrontMatter (include "/page.md")}}<!DOCTYPE html>' +
      '<title>{{$page.Meta.title}}</title><p>{{.Req.URL.Path}}</p>{{markdown $page.Body}}',
    'www/busy.html': '{{range $i := until 5000}}{{if eq (mod $i 1000) 0}}{{$i}}{{end}}{{end}}',
  });
  // nginx's worker runs as another user.
  await chmod(scratch.dir, 0o755);
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2';
  const names = '-subj /CN=localhost -addext subjectAltName=DNS:localhost,IP:127.0.0.1';
  const args = `${request} ${names} -keyout key.pem -out cert.pem`.split(' ');
  execFileSync('openssl', args, { cwd: scratch.dir, stdio: 'ignore' });
  return scratch;
}
