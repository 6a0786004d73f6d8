# deeds-deployment/1, written by `deeds compose`: ieee14, 14 buses.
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
    command: [split]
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
    - bus-5:/bundles/bus-5
    - bus-6:/bundles/bus-6
    - bus-7:/bundles/bus-7
    - bus-8:/bundles/bus-8
    - bus-9:/bundles/bus-9
    - bus-10:/bundles/bus-10
    - bus-11:/bundles/bus-11
    - bus-12:/bundles/bus-12
    - bus-13:/bundles/bus-13
    - bus-14:/bundles/bus-14
  broker:
    image: ${DEEDS_IMAGE:-deeds-dispatch:0.2.0}
    user: 10001:10001
    read_only: true
    cap_drop: [ALL]
    pull_policy: never
    tmpfs: [/tmp]
    restart: on-failure:3
    hostname: broker
    command: [broker, --log-level, info]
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
  bus-5:
    <<: *bus
    hostname: bus-5
    networks: [grid-1]
    volumes: ['bus-5:/bundle']
  bus-6:
    <<: *bus
    hostname: bus-6
    networks: [grid-1]
    volumes: ['bus-6:/bundle']
  bus-7:
    <<: *bus
    hostname: bus-7
    networks: [grid-1]
    volumes: ['bus-7:/bundle']
  bus-8:
    <<: *bus
    hostname: bus-8
    networks: [grid-1]
    volumes: ['bus-8:/bundle']
  bus-9:
    <<: *bus
    hostname: bus-9
    networks: [grid-1]
    volumes: ['bus-9:/bundle']
  bus-10:
    <<: *bus
    hostname: bus-10
    networks: [grid-1]
    volumes: ['bus-10:/bundle']
  bus-11:
    <<: *bus
    hostname: bus-11
    networks: [grid-1]
    volumes: ['bus-11:/bundle']
  bus-12:
    <<: *bus
    hostname: bus-12
    networks: [grid-1]
    volumes: ['bus-12:/bundle']
  bus-13:
    <<: *bus
    hostname: bus-13
    networks: [grid-1]
    volumes: ['bus-13:/bundle']
  bus-14:
    <<: *bus
    hostname: bus-14
    networks: [grid-1]
    volumes: ['bus-14:/bundle']
networks:
  grid-1:
    internal: true
volumes:
  broker: {}
  bus-1: {}
  bus-2: {}
  bus-3: {}
  bus-4: {}
  bus-5: {}
  bus-6: {}
  bus-7: {}
  bus-8: {}
  bus-9: {}
  bus-10: {}
  bus-11: {}
  bus-12: {}
  bus-13: {}
  bus-14: {}
