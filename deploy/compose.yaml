# Broker, coordinator and HTTPS on one machine. docs/pilot.md has the steps.
x-commonwatt: &commonwatt
  build:
    context: ..
    dockerfile: deploy/Containerfile
  volumes:
    - community:/community
  read_only: true
  tmpfs:
    - /tmp
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging: &bounded
    driver: json-file
    options: { max-size: 10m, max-file: "3" }

services:
  broker:
    <<: *commonwatt
    command: [broker, --config, community.toml]
    init: true
    ports: ["8883:8883", "443:443", "80:80"]
    ulimits:
      nofile: 30000

  coordinator:
    <<: *commonwatt
    command: [coordinator, --config, community.toml]
    # The three share the broker's network, so they meet on loopback as community.toml expects.
    network_mode: service:broker
    depends_on: [broker]

  https:
    image: caddy:2
    network_mode: service:broker
    environment:
      PAGE_HOST: ${PAGE_HOST:?set PAGE_HOST to the name under which members reach the page}
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data
    restart: unless-stopped
    logging: *bounded
    depends_on: [broker]

volumes:
  community:
  certificates:
