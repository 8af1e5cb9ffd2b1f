# Once: docker network create proxy
services:
  tsddy:
    image: tsddy:0.2.0
    # The image is built here, and never fetched by its name.
    pull_policy: build
    build:
      context: ../..
      dockerfile: builder/packaging/Dockerfile
      args:
        PLUGINS: ${TSDDY_PLUGINS:-}
    restart: unless-stopped
    # Programs that plugins start can leave orphans, which the first process must collect.
    init: true
    ports:
      - '80:80'
      - '443:443'
      - '443:443/udp'
    # Each service names its variables. With env_file, every service would get every secret.
    environment:
      SITE_ADDRESS: ${SITE_ADDRESS:?set it to the name of your site}
    volumes:
      # The folder: a mounted file keeps its old content once an editor has replaced it.
      - ./config:/etc/tsddy:ro
      - data:/data
      - state:/config
    networks: [proxy]
    healthcheck:
      test: [CMD, tsddy-healthcheck]
      interval: 30s
      timeout: 10s
      retries: 3
      start_period: 10s
    read_only: true
    tmpfs: ['/tmp:exec']
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    sysctls:
      net.ipv4.ip_unprivileged_port_start: '0'

  # Stands for your app, which may as well be in another project. It publishes no port.
  app:
    image: traefik/whoami:v1.10.3
    restart: unless-stopped
    environment:
      WHOAMI_NAME: ${APP_NAME:-app}
    networks: [proxy]

networks:
  proxy:
    external: true

volumes:
  data:
  state:
