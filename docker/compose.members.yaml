# A testnet with an authority: four members, and two nodes without a certificate. See docs/deploy.md.
#
#   docker compose -p drs-members -f docker/compose.members.yaml up --detach
#   docker compose -p drs-members -f docker/compose.members.yaml down --volumes

x-container: &container
  build:
    context: ..
    dockerfile: docker/Dockerfile
  # As process 1, Node would miss a stop that comes in its first moments.
  init: true
  read_only: true
  cap_drop:
    - ALL
  security_opt:
    - no-new-privileges:true

x-node: &node
  <<: *container
  depends_on:
    authority:
      condition: service_completed_successfully
  environment:
    DRS_BOOTSTRAP: /dns4/member-1/tcp/4001,/dns4/member-2/tcp/4001
    DRS_GATEWAY: 0.0.0.0:8080
    DRS_REPLICAS: "3"
  ports:
    - "127.0.0.1::8080"

services:
  # Runs first, with no network, and ends. It alone has the authority's key. Each run renews the certificates.
  authority:
    <<: *container
    network_mode: none
    healthcheck:
      disable: true
    # New volumes belong to root, and it hands them to the nodes' user.
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE]
    volumes:
      - vault:/data
      - member-1:/nodes/member-1
      - member-2:/nodes/member-2
      - member-3:/nodes/member-3
      - member-4:/nodes/member-4
      - client:/nodes/client
    entrypoint:
      - sh
      - -ec
      - |
        [ -e /data/keys/authority.key ] || drs key create authority
        authority=$$(drs key id authority)
        configure() {
          [ -e "$$1/config.json" ] && return
          echo "{\"authority\": \"$$authority\", $$2}" > "$$1/config.json"
          chmod 700 "$$1"
          chown -R 1000:1000 "$$1"
        }
        for node in /nodes/member-*; do
          drs admit "$$(drs key id --dir "$$node")" --signer authority -o "$$node/certificate.car"
          configure "$$node" '"certificate": "certificate.car"'
        done
        configure /nodes/client '"client": true'
    command: []

  member-1:
    <<: *node
    volumes: ["member-1:/data"]
  member-2:
    <<: *node
    volumes: ["member-2:/data"]
  member-3:
    <<: *node
    volumes: ["member-3:/data"]
  member-4:
    <<: *node
    volumes: ["member-4:/data"]

  # Knows the authority, and so reads from and writes to members alone.
  client:
    <<: *node
    volumes: ["client:/data"]

  # Knows no authority, and offers itself as a server. The others do not count it.
  stranger:
    <<: *node
    volumes: ["/data"]

volumes:
  vault:
  member-1:
  member-2:
  member-3:
  member-4:
  client:
