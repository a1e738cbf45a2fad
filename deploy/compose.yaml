# A head that runs the study, and two workers that hold the actors. From the repository's root:
#   export RAY_AUTH_TOKEN=$(openssl rand -hex 32)
#   docker compose -f deploy/compose.yaml up --build --detach
#   docker compose -f deploy/compose.yaml logs --follow head
#   docker compose -f deploy/compose.yaml wait head     # gives the run's exit status
#   docker compose -f deploy/compose.yaml cp head:/results .
#   docker compose -f deploy/compose.yaml down
# Do not tie `up` to the head's exit: Compose then stops everything when one worker dies.
name: bpnet

x-node: &node
  build: {context: .., dockerfile: deploy/Dockerfile}
  init: true
  shm_size: 2gb
  networks: [ray]
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random string}
    RAY_ADDRESS: head:6379
    SCENARIO: ${SCENARIO:-femto-onoff}
    WORKERS: ${WORKERS:-2}

services:
  head:
    <<: *node
    volumes: ["results:/results"]
    command:
      - sh
      - -ec
      - |
        env -u RAY_ADDRESS ray start --head --port=6379 --num-cpus=0 --include-dashboard=false
        CPUS=$$((2 * WORKERS))
        exec bpnet run "$$SCENARIO" --out "/results/$$SCENARIO" --resume --cpus "$$CPUS" --wait 300
  worker:
    <<: *node
    depends_on: [head]
    restart: on-failure:5  # It joins the run again.
    deploy:
      replicas: ${WORKERS:-2}
    command: [ray, start, --block, "--address=head:6379", --num-cpus=2]

networks:
  ray:
    internal: true  # No port is published, and nothing gets in or out.

volumes:
  results:
