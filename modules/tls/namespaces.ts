import type { Namespace } from '../../sdk/index.ts';

export const namespaces: readonly Namespace[] = [
  {
    name: 'tls.ca_pool.source',
    description: 'Supply CAs to trust.',
    key: 'provider',
    methods: ['certificates'],
  },
  { name: 'tls.certificates', description: 'Load certificates to serve.', methods: ['load'] },
  {
    name: 'tls.client_auth.verifier',
    description: 'Check client certificates.',
    key: 'verifier',
    methods: ['verify'],
  },
  {
    name: 'tls.get_certificate',
    description: 'Supply a certificate during a handshake.',
    key: 'via',
    methods: ['getCertificate'],
  },
  {
    name: 'tls.handshake_match',
    description: 'Decide whether a connection policy applies.',
    methods: ['match'],
  },
  {
    name: 'tls.issuance',
    description: 'Get certificates from a CA.',
    key: 'module',
    methods: ['issue'],
  },
  {
    name: 'tls.leaf_cert_loader',
    description: 'Load client certificates to pin.',
    key: 'loader',
    methods: ['certificates'],
  },
  {
    name: 'tls.permission',
    description: 'Decide which names get certificates on demand.',
    key: 'module',
    methods: ['allows'],
  },
  {
    name: 'tls.stek',
    description: 'Supply session ticket keys.',
    key: 'provider',
    methods: ['keys'],
  },
];
