# A testnet of 12 nodes. Each record lives on 8, so no node holds everything. See docs/deploy.md.
#
#   docker compose -f docker/compose.yaml up --detach [--scale peer=15]
#   docker compose -f docker/compose.yaml down --volumes

x-node: &node
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment:
    # Both are retried until they answer. `peer` leads to every running peer, for when the bootstrap node is away.
    DRS_BOOTSTRAP: /dns4/bootstrap/tcp/4001,/dns4/peer/tcp/4001
    DRS_GATEWAY: 0.0.0.0:8080
  # It has no name, so each container gets its own.
  volumes:
    - /data
  # As process 1, Node would miss a stop that comes in its first moments.
  init: true
  read_only: true
  cap_drop:
    - ALL
  security_opt:
    - no-new-privileges:true

services:
  bootstrap:
    <<: *node
    ports:
      - "127.0.0.1:${GATEWAY_PORT-8080}:8080"

  peer:
    <<: *node
    deploy:
      replicas: 11
    ports:
      - "127.0.0.1::8080"
