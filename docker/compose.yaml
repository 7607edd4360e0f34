# A testnet of 12 nodes. Each record lives on 8, so no node holds everything. See docs/deploy.md.
#
#   docker compose -f docker/compose.yaml up --detach [--scale peer=15]
#   docker compose -f docker/compose.yaml down --volumes
#
# With `--profile services` before `up` and `down`, it also runs a DNS server and a small service that registers itself:
#
#   dig @127.0.0.1 -p 8600 +short web.service.drs

x-node: &node
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment: &environment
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

  dns:
    <<: *node
    profiles: [services]
    environment:
      <<: *environment
      DRS_DNS: 0.0.0.0:8600
      # Only these containers can join this network.
      DRS_SERVICE_SIGNERS: any
    ports:
      - "127.0.0.1:${DNS_PORT-8600}:8600/udp"
      - "127.0.0.1:${DNS_PORT-8600}:8600/tcp"

  web:
    <<: *node
    profiles: [services]
    deploy:
      replicas: 2
    environment:
      <<: *environment
      # These come and go, so they hold no replicas.
      DRS_CLIENT: "true"
      SERVER: require('http').createServer((_, reply) => reply.end(require('os').hostname() + '\n')).listen(8000)
    # The stop signal goes to drs register alone, so its daemon is still there to remove the instance.
    entrypoint:
      - sh
      - -c
      - |
        drs daemon &
        until drs status >/dev/null 2>&1; do sleep 1; done
        exec drs register web --port 8000 --ttl 10s --check-http http://127.0.0.1:8000/ -- node -e "$$SERVER"
