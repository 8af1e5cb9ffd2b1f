import { definePlugin } from '../../sdk/index.ts';
import certificatesEndpoint from './admin/certificates.ts';
import pkiEndpoint from './admin/pki.ts';
import tls from './app.ts';
import combinedPool from './ca-pool/combined.ts';
import filePool from './ca-pool/file.ts';
import httpPool from './ca-pool/http.ts';
import inlinePool from './ca-pool/inline.ts';
import pkiIntermediatePool from './ca-pool/pki-intermediate.ts';
import pkiRootPool from './ca-pool/pki-root.ts';
import storagePool from './ca-pool/storage.ts';
import systemPool from './ca-pool/system.ts';
import automate from './certificates/automate.ts';
import loadFiles from './certificates/load-files.ts';
import loadFolders from './certificates/load-folders.ts';
import loadPem from './certificates/load-pem.ts';
import loadStorage from './certificates/load-storage.ts';
import leafVerifier from './client-auth/leaf.ts';
import certificatesCommand from './commands/certificates.ts';
import trustCommand from './commands/trust.ts';
import untrustCommand from './commands/untrust.ts';
import httpManager from './get-certificate/http.ts';
import tailscaleManager from './get-certificate/tailscale.ts';
import localIpMatcher from './handshake-match/local-ip.ts';
import remoteIpMatcher from './handshake-match/remote-ip.ts';
import sniRegexpMatcher from './handshake-match/sni-regexp.ts';
import sniMatcher from './handshake-match/sni.ts';
import internalIssuer from './issuance/internal.ts';
import fileLeaves from './leaf-cert-loader/file.ts';
import folderLeaves from './leaf-cert-loader/folder.ts';
import pemLeaves from './leaf-cert-loader/pem.ts';
import storageLeaves from './leaf-cert-loader/storage.ts';
import { namespaces } from './namespaces.ts';
import httpPermission from './permission/http.ts';
import pki from './pki/app.ts';
import distributedTickets from './stek/distributed.ts';
import standardTickets from './stek/standard.ts';

/** TLS, its certificates, and the private CA. */
export default definePlugin({
  namespaces,
  modules: [
    certificatesEndpoint,
    pkiEndpoint,
    tls,
    combinedPool,
    filePool,
    httpPool,
    inlinePool,
    pkiIntermediatePool,
    pkiRootPool,
    storagePool,
    systemPool,
    automate,
    loadFiles,
    loadFolders,
    loadPem,
    loadStorage,
    leafVerifier,
    certificatesCommand,
    trustCommand,
    untrustCommand,
    httpManager,
    tailscaleManager,
    localIpMatcher,
    remoteIpMatcher,
    sniRegexpMatcher,
    sniMatcher,
    internalIssuer,
    fileLeaves,
    folderLeaves,
    pemLeaves,
    storageLeaves,
    httpPermission,
    pki,
    distributedTickets,
    standardTickets,
  ],
});
