# Three etcd members and two managers. See docs/high-availability.md.
#
#   docker compose --project-name icn-ha --file deploy/compose/ha.yml up --build

x-build: &build
  context: ../..
  dockerfile: deploy/Dockerfile
  args: [BUILD_IMAGE, RUNTIME_IMAGE]

x-confined: &confined
  init: true
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

# etcd has no TLS here, and is on a network that only the managers share.
x-etcd: &etcd
  <<: *confined
  build: {<<: *build, target: etcd}
  networks: [store]
  environment:
    ETCD_SNAPSHOT_COUNT: 1000
    ETCD_DATA_DIR: /data/etcd
    ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
    ETCD_LISTEN_PEER_URLS: http://0.0.0.0:2380
    ETCD_INITIAL_CLUSTER: etcd1=http://etcd1:2380,etcd2=http://etcd2:2380,etcd3=http://etcd3:2380

x-manager: &manager
  <<: *confined
  image: icn-manager
  pull_policy: never
  depends_on: {setup: {condition: service_completed_successfully}}
  command: [serve, --config, /etc/icn/manager.toml, --etcd, "etcd1:2379,etcd2:2379,etcd3:2379"]
  environment:
    ICN_MANAGER: manager1:7450,manager2:7450
    ICN_MANAGER_CA: /credentials/ca.pem
    ICN_MANAGER_TOKEN_FILE: /credentials/admin.token
  volumes: [".:/etc/icn:ro", "credentials:/credentials:ro"]
  networks: [control, store]

services:
  setup:
    <<: *confined
    build: {<<: *build, target: manager}
    image: icn-manager
    restart: "no"
    network_mode: none
    entrypoint: [sh, /etc/icn/setup.sh, "manager1,manager2"]
    volumes: [".:/etc/icn:ro", "credentials:/credentials"]

  etcd1:
    <<: *etcd
    command: [--name=etcd1, "--initial-advertise-peer-urls=http://etcd1:2380", "--advertise-client-urls=http://etcd1:2379"]
    volumes: ["etcd1:/data"]
  etcd2:
    <<: *etcd
    command: [--name=etcd2, "--initial-advertise-peer-urls=http://etcd2:2380", "--advertise-client-urls=http://etcd2:2379"]
    volumes: ["etcd2:/data"]
  etcd3:
    <<: *etcd
    command: [--name=etcd3, "--initial-advertise-peer-urls=http://etcd3:2380", "--advertise-client-urls=http://etcd3:2379"]
    volumes: ["etcd3:/data"]

  manager1:
    <<: *manager
    hostname: manager1
    ports: ["127.0.0.1:7450:7450", "127.0.0.1:7451:7451"]
  manager2:
    <<: *manager
    hostname: manager2
    ports: ["127.0.0.1:7460:7450", "127.0.0.1:7461:7451"]

networks:
  control: {}
  store: {internal: true}

volumes:
  credentials: {}
  etcd1: {}
  etcd2: {}
  etcd3: {}
