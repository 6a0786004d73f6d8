# deeds-deployment/1, written by `deeds compose`: ring4, 4 buses.
# Start it with `docker compose up`. The result goes to results/.
x-bus: &bus
  image: ${DEEDS_IMAGE:-deeds-dispatch:0.2.0}
  user: 10001:10001
  read_only: true
  cap_drop: [ALL]
  pull_policy: never
  tmpfs: [/tmp]
  restart: on-failure:3
  command: [agent, --log-level, warning]
  security_opt: ['no-new-privileges:true']
  depends_on:
    split:
      condition: service_completed_successfully
    broker:
      condition: service_started
services:
  split:
    image: ${DEEDS_IMAGE:-deeds-dispatch:0.2.0}
    user: 10001:10001
    read_only: true
    cap_drop: [ALL]
    pull_policy: build
    tmpfs: [/tmp]
    build:
      context: .
      args:
        BASE_IMAGE: ${DEEDS_BASE_IMAGE:-python:3.11-slim}
    command: [split, --algorithm, deeds, --trace=trace.csv]
    cap_add: [CHOWN, DAC_OVERRIDE]
    network_mode: none
    volumes:
    - ./compose/problem.json:/problem.json:ro
    - ./results:/results
    - ./docker-compose.yml:/owner:ro
    - broker:/bundles/broker
    - bus-1:/bundles/bus-1
    - bus-2:/bundles/bus-2
    - bus-3:/bundles/bus-3
    - bus-4:/bundles/bus-4
  broker:
    image: ${DEEDS_IMAGE:-deeds-dispatch:0.2.0}
    user: 10001:10001
    read_only: true
    cap_drop: [ALL]
    pull_policy: never
    tmpfs: [/tmp]
    restart: on-failure:3
    hostname: broker
    command: [broker, --log-level, info, --trace=trace.csv]
    cap_add: [CHOWN]
    networks: [grid-1]
    volumes: ['./results:/results', './docker-compose.yml:/owner:ro', 'broker:/bundle']
    depends_on:
      split:
        condition: service_completed_successfully
  bus-1:
    <<: *bus
    hostname: bus-1
    networks: [grid-1]
    volumes: ['bus-1:/bundle']
  bus-2:
    <<: *bus
    hostname: bus-2
    networks: [grid-1]
    volumes: ['bus-2:/bundle']
  bus-3:
    <<: *bus
    hostname: bus-3
    networks: [grid-1]
    volumes: ['bus-3:/bundle']
  bus-4:
    <<: *bus
    hostname: bus-4
    networks: [grid-1]
    volumes: ['bus-4:/bundle']
networks:
  grid-1:
    internal: true
volumes:
  broker: {}
  bus-1: {}
  bus-2: {}
  bus-3: {}
  bus-4: {}
