import { defineAddressMatcher } from './address.ts';

export default defineAddressMatcher(
  'client_ip',
  "Matches the client's address: what a trusted proxy says it is, or else the peer's.",
  (request) => request.clientIp,
);
