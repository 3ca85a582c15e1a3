version: v2
lint:
  use: [STANDARD]
  # A part of etcd's own API, under its own names.
  ignore: [etcd]
breaking:
  use: [FILE]
  ignore: [etcd]
