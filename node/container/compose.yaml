# A ring of three on one machine, to try Ringbox: it outlives a container, but not the machine.
#   docker compose -f node/container/compose.yaml up
# One node prints the password of the account admin. Then open http://localhost:8101.

name: ringbox

x-node: &node
  image: ringbox
  pull_policy: never
  depends_on:
    secret:
      condition: service_completed_successfully
  environment:
    - RINGBOX_ADMIN_PASSWORD
  entrypoint:
    - ringbox-node
    - run
    - --config=/nodes.json
    - --secret-file=/etc/ringbox/ring.secret
    - --data=/var/lib/ringbox
  # A node that the ring has removed exits with 0, and stays stopped.
  restart: on-failure
  stop_grace_period: 30s

services:
  # Makes the secret that the three share, once.
  secret:
    image: ringbox
    pull_policy: build
    build:
      context: ../..
      dockerfile: node/container/Containerfile
    working_dir: /etc/ringbox
    entrypoint: [sh, -c]
    command: ["test -s ring.secret || (umask 077; head -c 32 /dev/urandom | base64 > ring.secret)"]
    volumes: ["secret:/etc/ringbox"]

  a:
    <<: *node
    command: [--name=a]
    ports: ["127.0.0.1:8101:8101"]
    volumes: ["data-a:/var/lib/ringbox", "secret:/etc/ringbox", "./nodes.json:/nodes.json:ro,z"]

  b:
    <<: *node
    command: [--name=b]
    ports: ["127.0.0.1:8102:8102"]
    volumes: ["data-b:/var/lib/ringbox", "secret:/etc/ringbox", "./nodes.json:/nodes.json:ro,z"]

  c:
    <<: *node
    command: [--name=c]
    ports: ["127.0.0.1:8103:8103"]
    volumes: ["data-c:/var/lib/ringbox", "secret:/etc/ringbox", "./nodes.json:/nodes.json:ro,z"]

volumes:
  secret:
  data-a:
  data-b:
  data-c:
