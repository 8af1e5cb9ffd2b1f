import { defineAddressMatcher } from './address.ts';

export default defineAddressMatcher(
  'remote_ip',
  'Matches the address of the peer, or the one that its PROXY header gives.',
  (request) => request.connection.remoteAddress,
);
