import { ConfigError } from 'tsddy/sdk';

/** These IDs are left free, and not filled with modules that refuse, so another plugin can take them. */
const UNBUILT = [
  /\blayer4\.handlers\.(postgres_tls|socks5|tee|throttle|vars)$/,
  /\blayer4\.matchers\.(clock|openvpn|quic|rdp|remote_ip_list|socks[45]|vars|vars_regexp)$/,
  /\blayer4\.matchers\.(winbox|wireguard|xmpp)$/,
];

/** Rethrows an error. If it is about a module that only Caddy's plugin has, it says so. */
export function explainUnbuilt(error: unknown): never {
  if (error instanceof ConfigError && UNBUILT.some((pattern) => pattern.test(error.message))) {
    error.hint = "this part of Caddy's layer4 plugin is not built";
  }
  throw error;
}
