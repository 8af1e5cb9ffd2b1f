// The least that a Node server can do, as a yardstick: `node bare-node.ts PORT [tls]`.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';

const [port, tls] = process.argv.slice(2);
const answer = (_, response) => response.end('Hello, world!');
const server = tls
  ? https.createServer({ cert: readFileSync('cert.pem'), key: readFileSync('key.pem') }, answer)
  : http.createServer(answer);
server.listen({ port: Number(port), host: '127.0.0.1', backlog: 4096 });
