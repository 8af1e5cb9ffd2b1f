# From the root of a checkout:
#   docker build -f builder/packaging/Dockerfile --build-arg PLUGINS="@tsddy/dns-cloudflare" .
FROM node:26-trixie AS build
WORKDIR /src
COPY package.json package-lock.json .npmrc ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund
COPY . .
# What `tsbuild --with` takes, separated by spaces.
ARG PLUGINS=""
RUN set -f; for plugin in $PLUGINS; do set -- "$@" --with "$plugin"; done; \
    node builder/bin/tsbuild.js "$@" --output dist/tsddy --lock dist/modules.lock

FROM debian:trixie-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates libatomic1 libstdc++6 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --home-dir /data --shell /usr/sbin/nologin tsddy \
    && install --directory --owner tsddy --group tsddy --mode 700 /data /config
COPY --from=build /src/dist/tsddy /usr/local/bin/tsddy
COPY --chmod=755 builder/packaging/healthcheck.sh /usr/local/bin/tsddy-healthcheck
COPY builder/packaging/config/ /etc/tsddy/
ENV XDG_DATA_HOME=/data XDG_CONFIG_HOME=/config
USER 10001:10001
WORKDIR /etc/tsddy
VOLUME ["/data", "/config"]
EXPOSE 80 443 443/udp
HEALTHCHECK CMD ["tsddy-healthcheck"]
ENTRYPOINT ["tsddy"]
CMD ["run", "--config", "/etc/tsddy/Caddyfile"]
